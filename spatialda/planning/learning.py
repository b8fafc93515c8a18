"""What `spatialda learn` will run, worked out and checked first. It never looks at the pipeline's store."""

import logging
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.stations import Stations
from spatialda.dates import span_text
from spatialda.errors import InputError, some
from spatialda.forcing.weather import Forcing
from spatialda.grid.domain import Grid
from spatialda.grid.pattern import FACTOR
from spatialda.io.tables.columns import POSITION
from spatialda.methods.smoothers.base import Smoother
from spatialda.observations.imagery import Imagery
from spatialda.pipeline import Pipeline
from spatialda.planning.broken_inputs import warn_of_set_aside
from spatialda.planning.initial import initial_of
from spatialda.planning.inputs import Inputs, network_of, open_inputs
from spatialda.planning.places import blocks_of, is_southern, stations_of, tile_of
from spatialda.planning.plan import setup_of
from spatialda.planning.schedule import refuse_gaps, water_years
from spatialda.settings import label

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LearningPlan:
    setup: Setup
    grid: Grid
    forcing: Forcing
    blocks: list[StaticFields]
    stations: Stations
    imagery: Imagery
    winters: list[list[date]]
    """The days of each. Every winter starts snow-free, but for the first day of a pipeline with `[initial]`."""


def plan_learning(pipeline: Pipeline, until: date | None) -> LearningPlan:
    """Withheld sources and the pipeline's own pattern are not even opened, and later reports are cut off at once."""
    acting = tuple(source for source in pipeline.observations if source.role != "verify")
    pipeline = pipeline.model_copy(update={"observations": acting, "pattern": None, "uncertainty": None})
    _refuse_unfit(pipeline)
    inputs = open_inputs(pipeline)
    assert inputs.grid is not None
    warn_of_set_aside(inputs.files_set_aside)
    if inputs.tables and isinstance(pipeline.method, Smoother):
        raise InputError(
            f"A pattern is learned against the run that the stations correct day by day, which {pipeline.method.name} "
            "does not do. Learn with a filter, as with --set method.name=letkf."
        )
    first, last = _period(pipeline, inputs, until)
    tables = {index: table[table.date <= pd.Timestamp(last)] for index, table in inputs.tables.items()}
    grid, inputs = inputs.grid, replace(inputs, tables=tables)
    network = network_of(pipeline, inputs, first)
    southern = is_southern(inputs, network)
    refuse_gaps(first, last, inputs.forcing_days, southern, label(pipeline.forcing.path))
    winters = [year.days for year in water_years(first, last, inputs.forcing_days, southern) if year.has_forcing]
    if not winters:
        raise InputError(f"{label(pipeline.forcing.path)} has no day in {span_text(first, last)}. Change the period.")

    days = [day for winter in winters for day in winter]
    stations = stations_of(pipeline, inputs, network, pd.DataFrame(columns=POSITION, dtype=float), days, None)
    # A rescaled source has been given the model's own climate, so it cannot show a lasting departure from it.
    products = {
        i: each for i, each in inputs.products.items() if not acting[i].rescale and acting[i].variable != "albedo"
    }
    used = [source.name for index, source in enumerate(acting) if index in products or index in tables]
    if unused := [acting[index].name for index in inputs.products if index not in products]:
        log.warning("A pattern is not learned from albedo or from a rescaled source: %s.", some(unused))
    count = "one winter" if len(winters) == 1 else f"{len(winters)} winters"
    log.info("Learning from %s, %s, with %s.", count, span_text(days[0], days[-1]), some(used) or "no source")
    setup = setup_of(pipeline, inputs, southern)
    blocks = [static for _, static in blocks_of(pipeline, inputs, tile_of(pipeline, None))]
    if first == (pipeline.period.start or first) and (
        initial := initial_of(pipeline, inputs, setup, stations, first, None)
    ):
        blocks, stations = [*map(initial.at_cells, blocks)], initial.at_stations(stations)
    return LearningPlan(
        setup=setup,
        grid=grid,
        forcing=inputs.forcing,
        blocks=blocks,
        stations=stations,
        imagery=Imagery(acting, products, grid.land, first),
        winters=winters,
    )


def _refuse_unfit(pipeline: Pipeline) -> None:
    if pipeline.grid is None:
        raise InputError("A pattern is a map, so the pipeline needs a [grid] table.")
    if FACTOR not in pipeline.model.limits:
        raise InputError(f"A pattern multiplies {FACTOR}, which {pipeline.model.name} lacks. Give it that parameter.")
    if not pipeline.observations or not pipeline.method.assimilates:
        raise InputError(
            "The pipeline assimilates nothing to learn from. Add snow cover, lidar or stations, and a method."
        )


def _period(pipeline: Pipeline, inputs: Inputs, until: date | None) -> tuple[date, date]:
    """The pipeline's period up to `until`. If `until` lies before the period, all the forcing up to it."""
    period, begins = pipeline.period, min(inputs.forcing_days)
    first = period.start if period.start and not (until and until < period.start) else begins
    last = min(day for day in (until, period.end, max(inputs.forcing_days)) if day)
    if last < first:
        raise InputError(
            f"There is no day to learn from: the first would be {first}, and the last {last}. "
            f"{label(pipeline.forcing.path)} has {span_text(begins, max(inputs.forcing_days))}. "
            "Give a later --until, or add the forcing of earlier winters."
        )
    return first, last
