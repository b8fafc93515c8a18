"""Skill at withheld SNOTEL stations over five Colorado winters, by the shared scoring tool.

python -m benchmarks.colorado_skill [TEMPLATE] [KEY=VALUE ...]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import spatialda as sda
from spatialda.pipeline import parse_overrides
from spatialda.shipped import shipped_file

SHARED = Path(__file__).parents[2] / "shared"
CASE = SHARED / "data" / "colorado"


def main(template="colorado", *assignments):
    with tempfile.TemporaryDirectory() as folder:
        stores = []
        for winter in range(2016, 2021):
            period = {"start": f"{winter - 1}-10-01", "end": f"{winter}-06-30"}
            overrides = {"data": CASE, "period": period, "output.store": f"{folder}/{winter}.zarr"}
            pipeline = shipped_file("pipelines", template)
            stores.append(sda.run(pipeline, overrides=overrides | parse_overrides(assignments)).store)
        subprocess.run([sys.executable, SHARED / "tools" / "score_stations.py", CASE, *stores], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
