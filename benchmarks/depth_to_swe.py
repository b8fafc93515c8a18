"""The density network beside Sturm's classes, at other stations and in later winters than it was trained on.

python -m benchmarks.depth_to_swe
"""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.quality_control import CASE
from spatialda.observations.density import STURM_CLASSES
from spatialda.observations.density_training import Pairs, train
from spatialda.observations.settings import Source
from spatialda.observations.tables import read_source


def main():
    learned = train(Pairs.read(Source(path=CASE / "assimilated.csv"), until=date(2015, 9, 30)))
    withheld = CASE / "withheld.csv"
    truth = pd.read_csv(withheld, parse_dates=["date"]).query("date > '2015-09-30' and swe_mm > 0")
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "network.json").write_text(learned.model_dump_json())
        ways = {"network": {"network": path}} | {name: {"snow_class": name} for name in STURM_CLASSES}
        for name, way in ways.items():
            rows = read_source(Source(path=withheld, from_depth=way)).merge(truth, on=["station", "date"])
            error = rows.value - rows.swe_mm
            print(
                f"{name:<9} RMSE {np.sqrt((error**2).mean()):5.1f} mm, bias {error.mean():+5.1f} mm, {len(rows):,} days"
            )


if __name__ == "__main__":
    main()
