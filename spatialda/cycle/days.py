"""The daily cycle: forecast, analysis, summary.

The map, the stations, the open loop, reference winters, all passes of a smoother, calibration and learning all go
through `run_days`. They differ in the days that they feed it, and in what they keep. With gridded observations,
`execution/exchange.py` drives the same steps one at a time.
"""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from spatialda.arrays import Array
from spatialda.forcing.weather import Weather
from spatialda.methods.uncertainty import Curves
from spatialda.observations.imagery import Scenes

ALL = slice(None)

Maps = Mapping[str, Array]
"""A day's results by name, each ([quantile], place, [member])."""
Series = dict[str, Array]
"""The same for several days, along a new first axis."""


@dataclass(frozen=True)
class Day:
    """What a simulation is given on one day. With weather alone, it runs as an open loop."""

    date: datetime.date
    scenes: Scenes
    """The gridded observations and snow masks."""
    weather: Weather = field(default_factory=dict)
    """(step, place) by variable."""
    prepared: Any = None
    """The analysis that `Method.prepare` made of the day's observations, or None if there were none."""
    curves: Curves | None = None
    """What cross-validation at the stations has shown of the real error."""


class Cycled(Protocol):
    """A `Simulation`, or the several that the stations run side by side."""

    def forecast(self, day: datetime.date, weather: Weather) -> None: ...

    def analyse(self, day: Day) -> None: ...

    def summary(self) -> Maps: ...


def run_days(simulation: Cycled, days: Sequence[Day], keep: Callable[[Day], Maps] | None = None) -> Series:
    """Take a simulation through consecutive days. Return each day's summary, or else what `keep` returns."""
    series: Series = {}
    for index, day in enumerate(days):
        simulation.forecast(day.date, day.weather)
        simulation.analyse(day)
        for name, values in (keep(day) if keep else simulation.summary()).items():
            if name not in series:
                series[name] = np.empty((len(days), *values.shape), values.dtype)
            series[name][index] = values
    return series


def unobserved(dates: Iterable[datetime.date]) -> list[Day]:
    return [Day(date, Scenes(date)) for date in dates]


def with_scenes(days: Iterable[Day], scenes: Iterable[Iterable[Scenes]]) -> list[Day]:
    """Give each day its own of some places' scenes, which come in the groups that were read together."""
    by_date = {each.day: each for group in scenes for each in group}
    return [replace(day, scenes=by_date.get(day.date, day.scenes)) for day in days]


def with_weather(days: Iterable[Day], weather: Weather, places: slice = ALL) -> list[Day]:
    """Give each day its part of (day, step, place) weather."""
    return [
        replace(day, weather={name: values[index, :, places] for name, values in weather.items()})
        for index, day in enumerate(days)
    ]


def side_by_side(parts: Sequence[Maps]) -> Series:
    """Join the results of several groups of places, which have their places last."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def stacked(days: Sequence[Maps]) -> Series:
    return {name: np.stack([maps[name] for maps in days]) for name in days[0]}
