"""Taking the fingerprints of days, for the table of `stamps.py`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from uuid import uuid4

import numpy as np
import pandas as pd

from spatialda.arrays import IntArray
from spatialda.cycle.identity import fingerprint
from spatialda.cycle.imagery import Imagery, SceneOutcome
from spatialda.cycle.inputs import Inputs
from spatialda.cycle.schedule import chunks
from spatialda.cycle.stamps import FORCING, STATIONS, ByDay, as_number, column_count, columns_of, on_days
from spatialda.grid.places import Places
from spatialda.observations.network import Network, places_of


@dataclass(frozen=True)
class Fingerprinter:
    inputs: Inputs
    imagery: Imagery | None
    columns: list[int]
    reports: Mapping[int, ByDay]

    @classmethod
    def of(cls, inputs: Inputs, imagery: Imagery | None, network: Network) -> "Fingerprinter":
        return cls(inputs, imagery, columns_of(network.sources), _report_contents(network))

    def before_reading(self, days: list[date], network: Network) -> IntArray:
        """Return a window's rows, but for the scenes' contents. A file that changes after this is noticed later."""
        rows = np.zeros((len(days), column_count(network.sources)), np.int64)
        rows[:, STATIONS] = len(network.stations)
        if days[0] in self.inputs.forcing_days:
            rows[:, FORCING + 1] = self.forcing_stamps(days)
            rows[:, FORCING] = self.forcing_contents(days, places_of(network.stations), rows[:, STATIONS])
        for offset, by_column in enumerate((self.reports, self.inputs.report_stamps)):
            for column, by_day in by_column.items():
                rows[:, column + offset] = on_days(by_day, days)
        for index in self.imagery.products if self.imagery else ():
            rows[:, self.columns[index] + 1] = self.scene_stamps(index, days)
        return rows

    def add_scenes(self, rows: IntArray, outcomes: Iterable[SceneOutcome]) -> None:
        for row, outcome in zip(rows, outcomes, strict=False):
            for index, text in outcome.fingerprints.items():
                row[self.columns[index]] = as_number(text)

    def forcing_stamps(self, days: list[date]) -> list[int]:
        texts = (self.inputs.forcing.stamps(some) for some in chunks(date.min, days))
        return [as_number(text) for by_day in texts for text in by_day.values()]

    def forcing_contents(self, days: list[date], stations: Places, counts: IntArray) -> list[int]:
        """Each day is hashed around the grid and the first `counts` stations, so that a new one changes nothing."""
        found, grid = dict[date, str](), self.inputs.grid
        for count, pairs in groupby(zip(days, counts, strict=True), lambda pair: pair[1]):
            places = stations[:count] + grid.places() if grid else stations[:count]
            found |= self.inputs.forcing.fingerprints(places, [day for day, _ in pairs])
        return [as_number(found[day]) for day in days]

    def scene_stamps(self, index: int, days: list[date]) -> list[int]:
        """An array in memory has no file to go by, so its stamp is never the same twice."""
        assert self.imagery is not None
        product = self.imagery.products[index]
        salt = "" if isinstance(product.source.path, str) else uuid4().hex
        texts = (product.stamp(day) if self.imagery.is_due(index, day) else "" for day in days)
        return [as_number(text and text + salt) for text in texts]

    def scene_contents(self, index: int, days: list[date]) -> list[int]:
        assert self.imagery is not None
        scenes = (None if isinstance(scene, str) else scene for scene in self.imagery.read(index, days))
        return [0 if scene is None else as_number(fingerprint(scene)) for scene in scenes]


def _report_contents(network: Network) -> dict[int, ByDay]:
    """Return the contents of the station sources, by column. The order of rows and files does not matter."""
    reports = network.reports
    rows = reports[["station", "variable", "value", "error", "status"]].astype({"value": "f4", "error": "f4"})
    hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy().view(np.int64)
    days, columns = reports.date.to_numpy("datetime64[D]"), np.array(columns_of(network.sources), int)[reports.source]
    found: dict[int, ByDay] = {}
    for column in np.unique(columns).tolist():
        dates, starts = np.unique(days[columns == column], return_index=True)
        found[column] = dict(
            zip(dates.tolist(), np.add.reduceat(hashes[columns == column], starts).tolist(), strict=True)
        )
    return found
