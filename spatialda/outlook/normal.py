"""What is normal on an outlook's days: the mean of other winters, and their median melt-out.

A store that has enough earlier winters gives its own analyses. Otherwise it is the open loop of the forcing's other
winters, which has the bias that the assimilation takes out.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from spatialda.arrays import Float32Array
from spatialda.cycle.days import Series, run_days, unobserved, with_weather
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.dates import days_from, winter_of
from spatialda.ensemble import statistics
from spatialda.forcing.weather import Forcing
from spatialda.outlook.members import Season
from spatialda.outlook.weather import FEWEST_WINTERS, Trace, read_traces, shifts_to_other_winters
from spatialda.planning.climatologies import whole_winters
from spatialda.store.access import Access, Part
from spatialda.store.layout import FINGERPRINTS, FORCING_COLUMN

FEWEST_ANALYSED = 5
LEAST_NORMAL_MM = 1.0
"""There is no percentage of less."""


@dataclass(frozen=True)
class Analysed:
    """A winter of the store."""

    store: Access
    days: list[date]

    def series(self, setup: Setup, part: Part, static: StaticFields) -> Series:
        return {name: self.store.read_days(part, name, self.days) for name in ("swe", "runoff")}


@dataclass(frozen=True)
class Simulated:
    """A winter of the forcing, which is run from snow-free ground."""

    forcing: Forcing
    first: date
    days: list[date]

    def series(self, setup: Setup, part: Part, static: StaticFields) -> Series:
        alone, parts = Simulation.resumed(setup.unperturbed(), static, None, self.first), []
        is_known = np.ones(len(static), bool)

        def keep(_: object) -> Series:
            return {"swe": alone.observe("swe")[:, 0], "runoff": alone.fluxes["runoff"]}

        for dates, traces in read_traces([Trace(self.forcing)], static.places, days_from(self.first, self.days[-1])):
            for values in traces.values():
                is_known &= np.isfinite(values.sum(axis=(0, 1, 3)))
            weather = {name: values[..., 0] for name, values in traces.items()}
            parts.append(run_days(alone, with_weather(unobserved(dates), weather), keep))
        whole = {name: np.concatenate([each[name] for each in parts])[-len(self.days) :] for name in parts[0]}
        return {name: np.where(is_known, values, np.float32(np.nan)) for name, values in whole.items()}


Winter = Analysed | Simulated


def normal_winters(store: Access, forcing: Forcing, known: Collection[date], days: list[date]) -> list[Winter]:
    """Return none if there are too few. Later winters of the store never count, as they may remember this one."""
    record = store.manifest.record
    has_forcing = store.read(FINGERPRINTS)[:, FORCING_COLUMN] != 0
    analysed = {day for n in np.flatnonzero(has_forcing).tolist() if (day := record.start + timedelta(n)) < days[0]}
    if len(shifts := shifts_to_other_winters(days, analysed)) >= FEWEST_ANALYSED:
        return [Analysed(store, [day + shift for day in days]) for shift in shifts]
    simulated: list[Winter] = list(_simulated(forcing, known, days, record.southern))
    return simulated if len(simulated) >= FEWEST_WINTERS else []


def _simulated(forcing: Forcing, known: Collection[date], days: list[date], southern: bool) -> Iterator[Simulated]:
    whole = whole_winters(known, southern)
    for shift in shifts_to_other_winters(days, known):
        own = [day + shift for day in days]
        if own[0] in (winter := whole.get(winter_of(own[0], southern), [])):
            yield Simulated(forcing.only([winter[0], own[-1]]), winter[0], own)


def normal_text(winters: list[Winter], southern: bool) -> str:
    if not winters:
        return ""
    years = [winter_of(winter.days[0], southern) for winter in winters]
    kind = "analyses" if isinstance(winters[0], Analysed) else "open loop"
    return f"the {kind} of {len(years)} winters from {years[0]} to {years[-1]}"


class Normal:
    """Of one block, or of the stations. It is NaN where a winter has a hole."""

    def __init__(self) -> None:
        self._sums: Series = {}
        self._seasons: list[Season] = []

    def add(self, winter: Series) -> None:
        """Take a winter's (day, place) `swe` and `runoff`."""
        self._sums = {name: values + self._sums.get(name, 0) for name, values in winter.items()}
        self._seasons.append(Season((winter["swe"].shape[1], 1)))
        for swe, runoff in zip(winter["swe"], winter["runoff"], strict=True):
            self._seasons[-1].add(swe, runoff)

    def daily(self, days: slice) -> Series:
        return {f"{name}_normal": sums[days] / np.float32(len(self._seasons)) for name, sums in self._sums.items()}

    def totals(self) -> Series:
        """The winters are the members of one `Season`. Without any, there are no totals."""
        if not self._seasons:
            return {}
        winters = Season.side_by_side(self._seasons)
        weight = np.full_like(winters.peak_swe, 1 / len(self._seasons))
        found = {
            "peak_swe_normal": statistics.mean(winters.peak_swe, weight),
            "runoff_sum_normal": statistics.mean(winters.runoff_sum, weight),
            "melt_out_normal": winters.melt_out(weight, np.array([0.5], np.float32))[0][0],
        }
        has_hole = np.isnan(self._sums["swe"]).any(axis=0)
        return {name: np.where(has_hole, np.float32(np.nan), values) for name, values in found.items()}


def normals(winters: list[Winter], setup: Setup, parts: Sequence[tuple[Part, StaticFields]]) -> list[Normal]:
    """Take the winters in turn, so that each one's files are unpacked once for all these parts."""
    found = [Normal() for _ in parts]
    for winter in winters:
        for normal, (part, static) in zip(found, parts, strict=True):
            normal.add(winter.series(setup, part, static))
    return found


def percent(values: Float32Array, normal: Float32Array) -> Float32Array:
    return np.divide(100 * values, np.where(normal >= LEAST_NORMAL_MM, normal, np.nan), dtype=np.float32)
