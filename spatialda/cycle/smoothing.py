"""A water year under a batch smoother: run the members, weigh them against all observations, and run again.

No trajectory is kept. Noise is addressed, so every pass meets the same weather as the first, and observations are
accumulated into sums of a fixed size.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from spatialda.arrays import Array, Float32Array, IntArray
from spatialda.cycle.days import Day, Maps, run_days
from spatialda.cycle.simulation import Simulation
from spatialda.cycle.stations import StationSimulation
from spatialda.ensemble.members import Ensemble
from spatialda.ensemble.statistics import effective_size
from spatialda.forcing.weather import Weather
from spatialda.grid.places import Places
from spatialda.methods.smoothers.base import COLLAPSED_BELOW, Smoother
from spatialda.models.base import MIN_SWE

PRIOR = "swe_prior"
_LOG_PACK = "_log_pack"


@dataclass(frozen=True)
class SiteSums:
    """What each reporting station has accumulated over the water year."""

    sites: Places
    sums: Float32Array


@dataclass(frozen=True)
class Reports:
    """A day's station reports that are to be assimilated."""

    station: IntArray
    variable: Array
    value: Float32Array
    error: Float32Array


def open_water_year(simulation: Simulation, first: date) -> None:
    """Give the members equal weights, and the parameters that the smoother is to update."""
    _smoother(simulation).equalize(simulation.ensemble)
    simulation.open_winter(first)


class Pass:
    """A trial run at some places. In place of a daily update, it accumulates their own pixels' observations."""

    def __init__(self, trial: Simulation, peak_day: IntArray) -> None:
        self.method, self.trial = _smoother(trial), trial
        self._first_useful = peak_day - self.method.days_before_peak
        self.sums = self.method.no_sums(len(trial.static), trial.ensemble.size)

    def forecast(self, day: date, weather: Weather) -> None:
        self.trial.forecast(day, weather)

    def analyse(self, day: Day) -> None:
        for index in day.scenes.with_role("assimilate"):
            cells = self.trial.static.cells
            source, value = day.scenes.sources[index], day.scenes.values(index, cells)
            seen = np.isfinite(value)
            if source.variable == "snow_cover":
                seen &= day.date.toordinal() >= self._first_useful
            if seen.any():
                predicted = self.trial.predict(source.variable)[seen]
                error = day.scenes.error(index, cells[seen], predicted)
                self.sums[seen] += self.method.accumulate(value[seen], error, predicted)

    def summary(self) -> Maps:
        return {PRIOR: self.trial.mean(self.trial.observe("swe"))}

    def update(self, simulation: Simulation, stations: SiteSums | None) -> IntArray:
        """Update `simulation`, which is on the eve of the water year.

        Return how many places had observations, and at how many of them the weights have collapsed.
        """
        if stations is not None and len(stations.sites):
            self.sums += self.method.nearby(simulation.static.places, stations.sites, stations.sums)
        if simulation.initial_increment is None:
            self.method.analyse(simulation.ensemble, self.sums, simulation.setup.anomalies)
        else:
            self._update_with_initial_snow(simulation)
        worth = effective_size(simulation.ensemble.weight)[self.sums.any(axis=1)]
        return np.array([len(worth), np.count_nonzero(worth < COLLAPSED_BELOW)])

    def _update_with_initial_snow(self, simulation: Simulation) -> None:
        """The logarithm of the pack is one more parameter. Otherwise the others would take the blame for its error."""
        assert simulation.initial_increment is not None
        members, before = simulation.ensemble, simulation.mean(simulation.observe("swe"))
        prior = np.log(np.maximum(members.fields["swe"], MIN_SWE))
        augmented = Ensemble(members.fields | {_LOG_PACK: prior.copy()}, members.weight)
        self.method.analyse(augmented, self.sums, [*simulation.setup.anomalies, _LOG_PACK])
        simulation.setup.model.rescale(members.fields, np.exp(augmented.fields[_LOG_PACK] - prior))
        added = simulation.mean(simulation.observe("swe")) - before
        simulation.initial_increment = simulation.initial_increment + added


class StationPass(Pass):
    """At the stations, whose `reports` are accumulated apart, since they count at other places too."""

    def __init__(self, trial: Simulation, peak_day: IntArray, by_name: IntArray, reports: dict[date, Reports]) -> None:
        super().__init__(trial, peak_day)
        self._by_name, self.reports, self._reported = by_name, reports, self.sums.copy()

    def analyse(self, day: Day) -> None:
        super().analyse(day)
        if seen := self.reports.get(day.date):
            predicted = np.empty((len(seen.value), self.trial.ensemble.size), np.float32)
            for variable in np.unique(seen.variable):
                mine = seen.variable == variable
                predicted[mine] = self.trial.predict(str(variable))[seen.station[mine]]
            np.add.at(self._reported, seen.station, self.method.accumulate(seen.value, seen.error, predicted))

    def site_sums(self) -> SiteSums:
        heard = self._by_name[self._reported[self._by_name].any(axis=1)]
        return SiteSums(self.trial.static.places[heard], self._reported[heard])


class ScreeningPass(StationPass):
    """The stations' first pass. Reports are screened against the prior, and later passes take the same ones."""

    def __init__(self, stations: StationSimulation, peak_day: IntArray) -> None:
        super().__init__(stations.assimilating, peak_day, stations.by_name, {})
        self._stations = stations

    def forecast(self, day: date, weather: Weather) -> None:
        self._stations.forecast(day, weather)
        if seen := self._stations.filter.observations:
            variable = np.array([source.variable for source in seen.sources])[seen.source]
            self.reports[day] = Reports(self._stations.site_stations[seen.site], variable, seen.value, seen.error)

    def summary(self) -> Maps:
        return self._stations.compared | {PRIOR: self._stations.compared["swe_forecast"]}


def peak_days(open_loop: Simulation, first: date, chunks: Iterable[Sequence[Day]]) -> IntArray:
    """Return the day number of each place's peak SWE. It uses up `open_loop`."""
    peak, peak_day = np.zeros(len(open_loop.static)), np.full(len(open_loop.static), first.toordinal())
    for days in chunks:
        swe = run_days(open_loop, days, lambda _: open_loop.as_open_loop())["swe_open_loop"]
        peak_day = np.where(swe.max(axis=0) > peak, days[0].date.toordinal() + swe.argmax(axis=0), peak_day)
        peak = np.maximum(peak, swe.max(axis=0))
    return peak_day


def _smoother(simulation: Simulation) -> Smoother:
    assert isinstance(simulation.setup.method, Smoother)
    return simulation.setup.method
