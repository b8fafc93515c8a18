"""What a task needs to run some days, whichever places it runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from spatialda.arrays import Array
from spatialda.cycle.simulation import Setup
from spatialda.ensemble.members import Ensemble
from spatialda.forcing.weather import Forcing, Weather
from spatialda.store.access import Access

State = dict[str, Array]
"""A checkpoint's arrays by name, with places on the first axis."""


@dataclass(frozen=True)
class Job:
    setup: Setup
    forcing: Forcing
    store: Access
    days: list[date]
    """A window: consecutive days within one chunk of the store."""


class Series(dict[str, Array]):
    """(day, [quantile], place, [member]) arrays that are filled in as the days go by."""

    def __init__(self, days: int, places: int) -> None:
        self._days, self._places = days, places

    def record(self, day: int, values: Mapping[str, Array], places: slice | None = None) -> None:
        """Store one day of all places or, for arrays with places last, of some."""
        for name, value in values.items():
            if name not in self:
                shape = value.shape if places is None else (*value.shape[:-1], self._places)
                self[name] = np.empty((self._days, *shape), value.dtype)
            self[name][day, ..., places or slice(None)] = value


def each_day(days: list[date], weather: Weather, places: slice = slice(None)) -> Iterator[tuple[int, date, Weather]]:
    for index, day in enumerate(days):
        yield index, day, {name: values[index, :, places] for name, values in weather.items()}


def packed(ensemble: Ensemble, suffix: str = "") -> State:
    """Name an ensemble's arrays for a checkpoint. One with a suffix is never weighted."""
    if not suffix:
        return ensemble.fields | {"weight": ensemble.weight}
    drop_member = suffix == "_open_loop"
    return {name + suffix: field[:, 0] if drop_member else field for name, field in ensemble.fields.items()}


def unpacked(state: State, setup: Setup, suffix: str = "") -> Ensemble:
    fields = {name: state[name + suffix].reshape(-1, setup.ensemble.size) for name in setup.fields}
    weight = np.full_like(fields["swe"], 1 / setup.ensemble.size) if suffix else state["weight"]
    return Ensemble(fields, weight)
