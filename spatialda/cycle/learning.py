"""A past winter at some cells: the run that the stations correct, and beside it candidates for each cell's pattern.

Each candidate is that run's mean with another factor on precipitation: it gets the run's parameters and the run's
increments. So it is only asked to explain what the stations leave unexplained, and nothing is counted twice.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from spatialda.arrays import Array, Float32Array, Float64Array, IntArray
from spatialda.cycle.days import Day, Maps
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation, State, packed
from spatialda.cycle.stations import StationSimulation
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.forcing.weather import Weather
from spatialda.grid.pattern import FACTOR
from spatialda.methods import pattern
from spatialda.methods.packs import set_pack
from spatialda.models.base import COVERED_ABOVE_MM
from spatialda.variables import AMOUNTS

SAME_HEIGHT_M = 200.0
"""A station that lies further above or below its cell says nothing about that cell's pattern."""
_CANDIDATES = "_candidates"


@dataclass(frozen=True)
class Reports:
    """A day's assimilated station reports of one variable."""

    variable: str
    cells: IntArray
    elevation: Float64Array
    value: Float32Array
    error: Float32Array


def reports_of(stations: StationSimulation) -> list[Reports]:
    """Return the day's reports of SWE and depth that passed quality control."""
    if (seen := stations.filter.observations) is None:
        return []
    at = stations.assimilating.static[stations.site_stations[seen.site]]
    return [
        Reports(name, at.cells[own], at.places.elevation[own], seen.value[own], seen.error[own])
        for name in AMOUNTS
        if (own := seen.of_variable(name)).any()
    ]


class Candidates:
    """It goes through `run_days` like a `Simulation`, and accumulates each candidate's misfit."""

    def __init__(
        self,
        setup: Setup,
        static: StaticFields,
        saved: State | None,
        first: date,
        reports: Mapping[date, list[Reports]],
    ) -> None:
        """`static` holds cells in rising order."""
        self._reports, self._factors = reports, np.exp(pattern.LOG_FACTORS).astype(np.float32)
        self.run = Simulation.resumed(setup, static, saved, first)
        own = replace(static, parameters={name: values[:, None].copy() for name, values in static.parameters.items()})
        unperturbed = replace(setup, ensemble=EnsembleSettings(size=len(self._factors), perturb={}))
        self.candidates = Simulation.resumed(unperturbed, own.without_spread(), saved, first, _CANDIDATES)
        shape = len(pattern.KINDS), len(static)
        self._misfit: Array = saved["misfit"] if saved else np.zeros((*shape, len(self._factors)))
        self._snowy_values: Array = saved["snowy_values"] if saved else np.zeros(shape)

    def forecast(self, day: date, weather: Weather) -> None:
        run, parameters = self.run, self.candidates.parameters
        run.forecast(day, weather)
        usual = {FACTOR: run.parameters[FACTOR]}
        usual |= {name: run.mean(run.parameters[name])[:, None] for name in run.setup.ensemble.perturbed_parameters}
        parameters |= usual | {FACTOR: usual[FACTOR] * self._factors}
        self.candidates.forecast(day, weather)

    def analyse(self, day: Day) -> None:
        """Only the stations update the run. The day's scenes and reports are then set beside the candidates."""
        if day.prepared is not None:
            before = self.run.mean(self.run.observe("swe"))
            self.run.update(day.date, day.prepared)
            self._add(self.run.mean(self.run.observe("swe")) - before)
        self._compare_scenes(day)
        for reports in self._reports.get(day.date, ()):
            self._compare_reports(reports)

    def summary(self) -> Maps:
        return {}

    def state(self) -> State:
        sums = {"misfit": self._misfit, "snowy_values": self._snowy_values}
        return packed(self.run.ensemble) | packed(self.candidates.ensemble, _CANDIDATES) | sums

    def estimate(self) -> Float64Array:
        """Return the winter's (2, kind, place) estimate. Its amounts share their errors, and so count as one."""
        return pattern.winter_estimate(self._misfit / np.maximum(self._snowy_values, 1)[..., None])

    def _add(self, increment: Float32Array) -> None:
        """As in a filter, bare ground has no spread and so stays bare."""
        model, fields = self.run.setup.model, self.candidates.ensemble.fields
        snowy = np.minimum(fields["swe"] / np.float32(COVERED_ABOVE_MM), 1)
        set_pack(model, fields, "swe", np.maximum(fields["swe"] + snowy * increment[:, None], 0))
        model.repair(fields, self.candidates.parameters)

    def _compare_scenes(self, day: Day) -> None:
        cells = self.run.static.cells
        for index in day.scenes.seen:
            variable, scene = day.scenes.sources[index].variable, day.scenes.values(index, cells)
            value = scene[seen := np.flatnonzero(np.isfinite(scene))]
            if variable == "snow_cover":
                cover, swe = (self.candidates.predict(name)[seen] for name in (variable, "swe"))
                self._misfit[pattern.COVER, seen] += pattern.cover_misfit(value, cover, swe)
            else:
                error = day.scenes.error(index, cells[seen], self.run.predict(variable)[seen])
                self._compare_amounts(pattern.MAPS, variable, seen, value, error)

    def _compare_reports(self, reports: Reports) -> None:
        static = self.run.static
        place = np.minimum(np.searchsorted(static.cells, reports.cells), len(static) - 1)
        here = (static.cells[place] == reports.cells) & (
            abs(static.places.elevation[place] - reports.elevation) <= SAME_HEIGHT_M
        )
        self._compare_amounts(pattern.STATIONS, reports.variable, place[here], reports.value[here], reports.error[here])

    def _compare_amounts(self, kind: int, variable: str, place: IntArray, value: Float32Array, error: Array) -> None:
        predicted = self.candidates.predict(variable)[place]
        np.add.at(self._misfit[kind], place, pattern.amount_misfit(variable, value, error, predicted))
        np.add.at(self._snowy_values[kind], place, value > 0)
