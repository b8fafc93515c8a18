"""The stations, simulated as further cells. They run first, and prepare each day's analysis for the map's blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from spatialda.arrays import Array, Float32Array, IntArray
from spatialda.cycle import leave_out
from spatialda.cycle.days import Day
from spatialda.cycle.reports import StationFilter
from spatialda.cycle.screening import Screening
from spatialda.cycle.setup import MAPS, OPEN_LOOP_MAPS, Setup, StaticFields
from spatialda.cycle.simulation import OPEN_LOOP, Simulation, State, packed
from spatialda.dates import winter_of
from spatialda.ensemble.widening import lacking_sd, widen
from spatialda.forcing.weather import Weather
from spatialda.kernels.random import address
from spatialda.methods.base import SITE_DAYS, Observations
from spatialda.methods.lengths import network_length_km
from spatialda.methods.packs import TO_MM
from spatialda.methods.particles.reference import ReferenceWinters
from spatialda.methods.smoothers.base import Smoother
from spatialda.methods.uncertainty import Curves
from spatialda.observations.network import Network
from spatialda.variables import AMOUNTS, Status

LENGTH = "network_length"
RECENT_DAYS = 14
"""A station's departure from the open loop stands for this long."""
_NEVER = -1.0
_NOISE_PURPOSE = "evidence"
"""It seeds random numbers, so another word would give other maps."""


@dataclass(frozen=True)
class Stations:
    """The network in the store's order, with the static fields at each station."""

    network: Network
    static: StaticFields
    variables: tuple[str, ...]
    """Those with observations and members in the store."""

    def during(self, days: list[date]) -> "Stations":
        return replace(self, network=self.network.between(days[0], days[-1]))

    @property
    def series_names(self) -> tuple[str, ...]:
        suffixes = ("_observed", "_forecast", "_status", "_members", "_open_loop_members")
        for_all = (name + suffix for name in self.variables for suffix in ("", "_open_loop", *suffixes))
        return tuple(name for name in (*for_all, "weight", LENGTH) if name not in (*MAPS, *OPEN_LOOP_MAPS))


class StationSimulation:
    """Three runs side by side: the analysis, the open loop, and the same members without assimilation.

    To learn the real error there is a leave-out ensemble for each fold. Without `free_members` the third is omitted,
    as only a store wants it.
    """

    def __init__(
        self,
        setup: Setup,
        stations: Stations,
        saved: State | None,
        first: date,
        reference: ReferenceWinters | None,
        free_members: bool = True,
    ) -> None:
        self._stations, count = stations, len(stations.static)
        setups = {"": setup, OPEN_LOOP: setup.unperturbed()} | ({"_open_loop_members": setup} if free_members else {})
        self.simulations: dict[str, Simulation] = {}
        folds, names = leave_out.fold_suffixes(setup.uncertainty), stations.network.stations.index.to_numpy()
        self._unheard = {fold: leave_out.folds_of(names, len(folds)) == number for number, fold in enumerate(folds)}
        for suffix, own in (setups | dict.fromkeys(folds, setup)).items():
            static = stations.static.left_out(self._unheard.get(suffix, OPEN_LOOP in suffix))
            simulation = self.simulations[suffix] = Simulation.resumed(own, static, saved, first, suffix)
            if own is setup:
                simulation.reference = reference
                simulation.noise = self.simulations[""].noise  # the same numbers, drawn once
        self.assimilating = self.simulations[""]
        self._last_report = saved["last_report"] if saved else np.full(count, _NEVER, np.float32)
        self._departure = saved["departure"] if saved else np.zeros(count, np.float32)
        self.by_name = np.argsort(names)
        self._reports = _by_day(stations.network)
        self._screening = Screening(stations.network.sources, stations.static.places, saved)
        self._memory = {name: saved[name] if saved else np.zeros(count, np.float32) for name in setup.method.memory}
        self.leave_out: leave_out.LeaveOut | None = None
        self.curves: Curves | None = None
        if setup.uncertainty:
            self.leave_out = leave_out.LeaveOut(
                setup.uncertainty, [self.simulations[fold] for fold in folds], names, saved
            )
        self.compared: dict[str, Array] = {}
        """The day's reports by station, with their status and the forecast of them."""
        self.filter = StationFilter(self.assimilating)
        self._used: Observations | None = None
        """The day's reports that are to be assimilated."""
        self.site_stations = np.zeros(0, int)
        """The station of each site in those reports."""
        self._length_km = np.nan
        self._winter, self._error_noise = 0, dict[int, Float32Array]()

    def forecast(self, day: date, weather: Weather) -> None:
        """Run the model through the day, screen the day's reports, and predict their values."""
        for simulation in self.simulations.values():
            simulation.forecast(day, weather)
        self._winter = winter_of(day, self.assimilating.setup.southern)
        reports = self._reports.get(day, self._reports[date.min])
        self._screening.screen(day, reports, weather, self.assimilating.predict)
        self._compare(reports)
        self.site_stations, self._length_km, used = self.site_stations[:0], np.nan, reports.status == Status.USED
        self._used = self._observations(day, reports[used]) if used.any() else None
        if (initial := self._stations.static.initial) and initial.first_day == day and initial.knows_stations:
            self._start_from_reports(reports[used & (initial.swe == initial.swe_left_out)[reports.station]])
        self.filter.predict(self._used, self.site_stations)
        if self.leave_out:
            self.curves = self.leave_out.curves(day)

    def analyse(self, day: Day, gridded: Sequence[Observations] = ()) -> None:
        """Assimilate the reports at the stations, with any gridded observations that reach them."""
        if self.leave_out:
            self.leave_out.analyse(day, self._used, self.site_stations, gridded)
        self.filter.analyse(replace(day, curves=self.curves), gridded)
        for name, values in self.filter.observations.memory.items() if self.filter.observations else ():
            self._memory[name][self.site_stations] = values

    def summary(self) -> dict[str, Array]:
        run, open_loop, free = (self.simulations[suffix] for suffix in ("", OPEN_LOOP, "_open_loop_members"))
        out = run.summary() | self.compared | {"weight": run.ensemble.weight}
        out[LENGTH] = np.full(len(self._departure), self._length_km, np.float32)
        out |= self.leave_out.summary() if self.leave_out else {}
        for variable in self._stations.variables:
            out[f"{variable}_members"] = self._published_members(variable, out)
            out[f"{variable}_open_loop_members"] = free.predict(variable)
            if variable not in out:
                out[variable] = run.mean(run.observe(variable))
        for variable in {*self._stations.variables, *OPEN_LOOP_MAPS.values()}:
            out[f"{variable}_open_loop"] = open_loop.predict(variable)[:, 0]
        return out

    def state(self) -> State:
        state = {
            "last_report": self._last_report,
            "departure": self._departure,
            **self._memory,
            **(self.leave_out.notes if self.leave_out else {}),
            **self._screening.state,
        }
        for suffix, simulation in self.simulations.items():
            state |= packed(simulation.ensemble, suffix)
        return state

    def _start_from_reports(self, reports: np.recarray) -> None:
        """Move stations that began with their cell's snow to their first reports.

        A filter keeps each site's lasting departure from its cell in that station's own members. Left as an innovation,
        it would be spread over a map that has had it once already. A smoother keeps no such thing.
        """
        if not len(reports) or isinstance(self.assimilating.setup.method, Smoother):
            return
        reported = dict(zip(AMOUNTS, np.full((2, len(self.by_name)), np.nan, np.float32), strict=True))
        for name, values in reported.items():
            values[reports.station[reports.variable == name]] = reports.value[reports.variable == name]
        for suffix, unheard in ({"": np.zeros(len(self.by_name), bool)} | self._unheard).items():
            gain = np.where(unheard, np.nan, 1).astype(np.float32)
            self.simulations[suffix].draw_towards(reported, dict.fromkeys(AMOUNTS, gain))

    def _published_members(self, variable: str, summary: dict[str, Array]) -> Float32Array:
        """Return the members for the store, with the spread that the day's summary states."""
        run, setup = self.assimilating, self.assimilating.setup
        if not (setup.uncertainty and setup.uncertainty.members and variable in AMOUNTS):
            return run.predict(variable)
        if self._winter not in self._error_noise:
            field = setup.uncertainty.error_field(run.static.places)
            self._error_noise = {self._winter: field.draw(setup.seed, self._winter, run.ensemble.size)}
        added = lacking_sd(summary[f"{variable}_spread"], summary[f"{variable}_ensemble_spread"])
        return widen(run.predict(variable), run.ensemble.weight, added, self._error_noise[self._winter])

    def _compare(self, reports: np.recarray) -> None:
        """Note each screened report beside the mean forecast of it, for the store."""
        run, count = self.assimilating, len(self._last_report)
        if not run.setup.method.assimilates:
            reports.status[reports.status == Status.USED] = Status.SKIPPED
        for variable in self._stations.variables:
            members, mine = run.predict(variable), reports.variable == variable
            observed, status = np.full(count, np.nan, np.float32), np.zeros(count, np.int8)
            observed[reports.station[mine]], status[reports.station[mine]] = (reports.value[mine], reports.status[mine])
            self.compared |= {
                f"{variable}_observed": observed,
                f"{variable}_status": status,
                f"{variable}_forecast": run.mean(members),
            }

    def _observations(self, day: date, reports: np.recarray) -> Observations:
        """Sites go in the order of their names, so that sums do not depend on the store's order."""
        self._last_report[reports.station] = day.toordinal()
        sites = self.site_stations = self.by_name[self._last_report[self.by_name] >= day.toordinal() - SITE_DAYS]
        site_of = np.empty(len(self.by_name), int)
        site_of[sites] = np.arange(len(sites))
        self._length_km = self._network_length_km(day, reports, sites)
        return Observations(
            self._stations.static.places[sites],
            self.assimilating.ensemble.weight[sites],
            site_of[reports.station],
            reports.source,
            reports.value.astype(np.float32),
            reports.error.astype(np.float32),
            np.empty((len(reports), 0), np.float32),  # each ensemble predicts its own
            self._stations.network.sources,
            length_km=self._length_km,
            key=address(self.assimilating.setup.seed, _NOISE_PURPOSE, day.toordinal()),
            memory={name: values[sites] for name, values in self._memory.items()},
        )

    def _network_length_km(self, day: date, reports: np.recarray, sites: IntArray) -> float:
        """It rests on the reports up to today, so neither a later station nor a restart changes it."""
        for variable, to_mm in reversed(TO_MM.items()):  # where a station reports both, its SWE counts
            own, open_loop = reports[reports.variable == variable], self.simulations[OPEN_LOOP].predict(variable)[:, 0]
            self._departure[own.station] = to_mm * (own.value - open_loop[own.station])
        recent = self._last_report[sites] > day.toordinal() - RECENT_DAYS
        return network_length_km(self._stations.static.places[sites], np.where(recent, self._departure[sites], np.nan))


def _by_day(network: Network) -> dict[date, Any]:
    """Return each day's reports, with stations by position. `date.min` has the empty list."""
    table = network.reports.assign(station=network.stations.index.get_indexer(network.reports.station))
    rows = table.drop(columns="date").to_records(index=False, column_dtypes={"variable": "U16"})
    days, starts = np.unique(table.date.to_numpy(), return_index=True)
    return {date.min: rows[:0]} | {
        pd.Timestamp(day).date(): part for day, part in zip(days, np.split(rows, starts[1:]), strict=False)
    }
