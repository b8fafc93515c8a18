"""How well sets of model parameters fit the observations. All sets run at once, as the members of one ensemble."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice, pairwise
from operator import add
from typing import Self

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, Float64Array
from spatialda.calibrate.pool import Map
from spatialda.calibrate.study import Season, StationRecord, job_of, scratch_plan, seasons_at
from spatialda.cycle.days import Day, Maps, run_days, unobserved, with_weather
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.dates import winter_of
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.errors import InputError, Problems, some, suggest
from spatialda.grid.layers import ByClass, ByHeight, RasterFile
from spatialda.kernels.random import address
from spatialda.methods.base import OpenLoop
from spatialda.models.base import Model
from spatialda.models.calibration import FittedParameter
from spatialda.observations.imagery import Imagery
from spatialda.pipeline import Pipeline
from spatialda.planning.plan import Plan

log = logging.getLogger(__name__)

MOST_CELLS = 200
PLACES_PER_TASK = 256
FEWEST_OBSERVATIONS = 2


@dataclass(frozen=True)
class Sample:
    """Places with observations: the stations, or some cells of the grid."""

    static: StaticFields
    seasons: list[Season]
    observed: Mapping[str, Float32Array]
    """By variable, (day, place) over all seasons. NaN where unseen."""


@dataclass(frozen=True)
class Gene:
    """One number to fit: a parameter everywhere, or in one land-cover class."""

    parameter: str
    land_class: int | None
    search: FittedParameter
    start: float
    """Its value in the pipeline, or the mean of a line in height. It stands for leaving the pipeline as it is."""
    where: Sequence[BoolArray]
    """For each sample, the places where it applies."""

    @property
    def name(self) -> str:
        return self.parameter if self.land_class is None else f"{self.parameter}, class {self.land_class}"


@dataclass(frozen=True)
class Misfit:
    """One variable's errors at the places that observe it."""

    count: Array
    """By place."""
    squares: Float64Array
    """(place, member) sums of squared errors."""
    snowed: BoolArray
    """(place, member): whether any snow was simulated."""

    def __add__(self, other: "Misfit") -> "Misfit":
        """Join two seasons of the same places."""
        return Misfit(self.count + other.count, self.squares + other.squares, self.snowed | other.snowed)

    @property
    def rmse(self) -> Float64Array:
        """By member, over all places."""
        return np.sqrt(self.squares.sum(axis=0) / self.count.sum())

    def gain_on(self, default: "Misfit") -> Float64Array:
        """By member, the places' mean of (RMSE₀ − RMSE)/RMSE₀: doubled where it is negative, and 0 without snow."""
        gain = 1 - np.sqrt((self.squares + 1e-12) / (default.squares + 1e-12))
        return np.mean(np.where(gain < 0, 2 * gain, gain) * self.snowed, axis=0)


@dataclass(frozen=True)
class Objective:
    setup: Setup
    samples: list[Sample]
    genes: list[Gene]
    winter_by_day: Array

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self:
        searches = _searches(pipeline)
        alone = {"method": OpenLoop(), "ensemble": EnsembleSettings(size=1, perturb={}), "uncertainty": None}
        with scratch_plan(pipeline.model_copy(update=alone)) as plan:
            samples = [*_at_stations(plan), *_at_cells(plan)]
        if not samples:
            raise InputError(
                f"There is nothing to fit to: no place has {FEWEST_OBSERVATIONS} observations from "
                f"{plan.manifest.record.start} to {plan.last}. Choose a period that the sources cover."
            )
        genes = [gene for name, search in searches.items() for gene in _genes(pipeline.model, name, search, samples)]
        winters = [winter_of(day, plan.setup.southern) for season in samples[0].seasons for day in season.days]
        return cls(plan.setup, samples, genes, np.array(winters))

    @property
    def start(self) -> Float64Array:
        return np.array([gene.start for gene in self.genes])

    @property
    def winters(self) -> list[int]:
        """Those in which some place has enough observations to be scored."""
        seen = [np.isfinite(values) for sample in self.samples for values in sample.observed.values()]
        return [
            int(winter)
            for winter in np.unique(self.winter_by_day)
            if any((each[self.winter_by_day == winter].sum(axis=0) >= FEWEST_OBSERVATIONS).any() for each in seen)
        ]

    def misfits(self, values: Array, winters: Collection[int], compare_all: Map | None = None) -> dict[str, Misfit]:
        """Run (member, gene) values, and compare them with each variable's observations in these winters.

        `compare_all` shares `compare` out among workers. The result does not depend on how many there are.
        """
        scored = np.isin(self.winter_by_day, list(winters))
        seasons = [number for number, rows in enumerate(self._rows) if scored[rows].any()]
        groups = [
            (index, slice(first, first + PLACES_PER_TASK))
            for index, sample in enumerate(self.samples)
            for first in range(0, len(sample.static), PLACES_PER_TASK)
        ]
        tasks = [(values, scored, *group, season) for group in groups for season in seasons]
        results, parts = (compare_all or partial(map, self.compare))(tasks), dict[str, list[Misfit]]()
        for _ in groups:
            by_season = list(islice(results, len(seasons)))
            for variable in by_season[0]:
                parts.setdefault(variable, []).append(reduce(add, (each[variable] for each in by_season)))
        found = {}
        for variable, each in parts.items():
            count, squares, snowed = map(np.concatenate, zip(*(vars(part).values() for part in each), strict=True))
            if (enough := count >= FEWEST_OBSERVATIONS).any():
                found[variable] = Misfit(count[enough], squares[enough], snowed[enough])
        return found

    def compare(self, task: tuple[Array, BoolArray, int, slice, int]) -> dict[str, Misfit]:
        """Run some places of a sample through one season, as far as its last day that is `scored`."""
        values, scored, index, places, season = task
        sample, rows = self.samples[index], self._rows[season]
        static, scored = sample.static[places].without_spread(), scored[rows]
        parameters = {name: v[:, None].repeat(len(values), 1) for name, v in static.parameters.items()}
        for gene, column in zip(self.genes, values.T, strict=True):
            moved = column != gene.start
            parameters[gene.parameter][np.ix_(gene.where[index][places], moved)] = column[moved]
        dates, shape = sample.seasons[season].days[: np.flatnonzero(scored)[-1] + 1], (len(static), len(values))
        setup = replace(self.setup, ensemble=EnsembleSettings(size=len(values), perturb={}))
        simulation = Simulation.resumed(setup, replace(static, parameters=parameters), None, dates[0])
        observed = {name: np.where(scored[:, None], v[rows, places], np.nan) for name, v in sample.observed.items()}
        seen = {name: np.isfinite(v) for name, v in observed.items()}
        due = {name: each.sum(axis=1) for name, each in seen.items()}
        squares, most_swe = {name: np.zeros(shape) for name in seen}, np.zeros(shape, np.float32)

        def score(day: Day) -> Maps:
            if scored[row := (day.date - dates[0]).days]:
                np.maximum(most_swe, simulation.ensemble.fields["swe"], out=most_swe)
            for name in (name for name in seen if due[name][row]):
                error = simulation.predict(name) - observed[name][row, :, None]
                squares[name] += np.where(seen[name][row, :, None], error * error, 0)
            return {}

        run_days(simulation, with_weather(unobserved(dates), sample.seasons[season].weather, places), score)
        return {name: Misfit(each.sum(axis=0), squares[name], most_swe > 0) for name, each in seen.items()}

    @property
    def _rows(self) -> list[slice]:
        """Each season's days among all."""
        ends = np.cumsum([0, *(len(season.days) for season in self.samples[0].seasons)])
        return [slice(first, last) for first, last in pairwise(ends)]


def fitness(misfits: Mapping[str, Misfit], default: Mapping[str, Misfit]) -> Float64Array:
    """Return each member's mean gain over the variables. A member that breaks the model is the least fit."""
    gains = np.mean([misfit.gain_on(default[variable]) for variable, misfit in misfits.items()], axis=0)
    return np.where(np.isnan(gains), -np.inf, gains)


def _searches(pipeline: Pipeline) -> dict[str, FittedParameter]:
    """Check each parameter against the model, and give a table by class its own map."""
    model, problems, searches = pipeline.model, Problems(), {}
    if not pipeline.calibration.parameters:
        raise InputError(
            "The pipeline names no parameter to fit. Add a [calibration] table with lines such as "
            f"parameters.NAME = [low, high]. {model.name} has: {', '.join(model.limits)}."
        )
    for name, search in pipeline.calibration.parameters.items():
        key = f"calibration.parameters.{name}"
        with problems.noted():
            if name not in model.limits:
                raise InputError(f'{key}: {model.name} has no parameter "{name}". {suggest(name, model.limits)}')
            (low, high), layer = model.limits[name], model.layers[name]
            if search.range[0] < low or search.range[1] > high:
                raise InputError(f"{key}: {name} can only be from {low:g} to {high:g}. Narrow the range.")
            if isinstance(layer, ByClass) and search.classes in (None, layer.classes):
                search = search.model_copy(update={"classes": layer.classes})
            elif not isinstance(layer, int | float | ByHeight):
                raise InputError(f"{key}: fitting would replace the map in model.{name}. Make that a number first.")
            searches[name] = search
    problems.raise_any()
    return searches


def _genes(model: Model, name: str, search: FittedParameter, samples: list[Sample]) -> Iterator[Gene]:
    layer = model.layers[name]
    if isinstance(layer, ByHeight):
        layer = float(f"{np.concatenate([sample.static.parameters[name] for sample in samples]).mean():.3g}")
    if search.classes is None:
        assert isinstance(layer, int | float)
        yield Gene(name, None, search, layer, [np.ones(len(sample.static), bool) for sample in samples])
        return
    codes = [_classes_at(search.classes, sample, name) for sample in samples]
    for code in np.unique(np.concatenate(codes)).tolist():
        start = layer.values.get(code, layer.default) if isinstance(layer, ByClass) else layer
        assert isinstance(start, int | float)
        yield Gene(name, code, search, start, [each == code for each in codes])


def _classes_at(classes: RasterFile, sample: Sample, name: str) -> Array:
    return classes.at(sample.static.places, f"calibration.parameters.{name}.classes").round().astype(int)


def _at_stations(plan: Plan) -> Iterator[Sample]:
    if len(plan.stations.static):
        seasons = seasons_at(plan.stations.static.places, plan)
        record = StationRecord.of(job_of(plan), plan.stations, seasons)
        yield from _where_observed(Sample(plan.stations.static, seasons, record.observed))


def _at_cells(plan: Plan) -> Iterator[Sample]:
    """Neighbouring cells say much the same, so a random few stand for the grid."""
    grid, sources = plan.inputs.grid, plan.pipeline.observations
    if rescaled := [source.name for source in sources if source.rescale]:
        log.warning("Not fitting to %s: a source that is rescaled to the model cannot correct it.", some(rescaled))
    products = {index: product for index, product in plan.inputs.products.items() if not sources[index].rescale}
    if grid is None or not products:
        return
    land, random = np.flatnonzero(grid.land), np.random.default_rng(address(plan.setup.seed, "cells"))
    chosen = np.sort(random.permutation(len(land))[:MOST_CELLS])
    places = grid.places()[chosen]
    static = StaticFields(places, plan.setup.model.parameters_at(places, grid.axes), land[chosen])
    static = plan.initial.at_cells(static) if plan.initial else static
    seasons = seasons_at(places, plan)
    days = [day for season in seasons for day in season.days]
    imagery, observed = Imagery(sources, products, grid.land, days[0]), dict[str, Float32Array]()
    for index, product in products.items():
        values = observed.setdefault(sources[index].variable, np.full((len(days), len(static)), np.nan, np.float32))
        for day, row in zip(days, values, strict=True):
            if day in product.files:
                [scene] = imagery.read(index, [day])
                if isinstance(scene, str):
                    log.warning("Skipped on %s: %s", day, scene)
                elif scene is not None:
                    np.copyto(row, scene[static.cells], where=np.isnan(row))
    yield from _where_observed(Sample(static, seasons, observed))


def _where_observed(sample: Sample) -> Iterator[Sample]:
    counts = [np.isfinite(values).sum(axis=0) for values in sample.observed.values()]
    if (kept := np.max(counts, axis=0) >= FEWEST_OBSERVATIONS).any():
        yield Sample(
            sample.static[kept],
            [
                replace(each, weather={name: v[..., kept] for name, v in each.weather.items()})
                for each in sample.seasons
            ],
            {name: values[:, kept] for name, values in sample.observed.items()},
        )
