"""Everything that an outlook will do, worked out and checked before anything is written."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.stations import Stations
from spatialda.dates import ONE_DAY, days_from, span_text
from spatialda.errors import InputError
from spatialda.export.target import is_among_inputs
from spatialda.forcing.settings import ForcingSettings
from spatialda.grid.domain import Block
from spatialda.outlook.layout import Origin, contents
from spatialda.outlook.members import with_members_for
from spatialda.outlook.normal import Winter, normal_text, normal_winters
from spatialda.outlook.recalling import recalled
from spatialda.outlook.replay import plan_replay
from spatialda.outlook.weather import Trace, forecast_traces, past_traces, without_the_answer
from spatialda.pipeline import Pipeline, overridden
from spatialda.planning.defaults import settings_begun_with
from spatialda.planning.identity import changes, forcing_heights, identity, pattern_identity
from spatialda.planning.inputs import Inputs, network_of, open_inputs
from spatialda.planning.places import blocks_of, stations_of, stored_stations, tile_of
from spatialda.planning.plan import Plan, setup_of
from spatialda.settings import FromCommandLine, explained, label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.layout import Layout
from spatialda.store.manifest import Manifest, Record

PAST = "past"
MOST_DAYS = 366
_LIKE_THE_FORCING = ("lapse_rate_k_per_km", "precipitation_gradient_per_km")


@dataclass(frozen=True)
class OutlookPlan:
    pipeline: Pipeline
    run: Access
    start: date
    """The day at whose end the members are taken."""
    days: list[date]
    replay: Plan | None
    """How to reach that day, if the store has no checkpoint for it."""
    analysis: Setup
    setup: Setup
    """The outlook's own, which may have more members."""
    blocks: list[tuple[Block, StaticFields]]
    stations: Stations
    traces: list[Trace]
    normal: list[Winter]
    output: Files
    layout: Layout
    manifest: Manifest
    """As it will be committed."""


def plan_outlook(
    run: Access,
    known: Pipeline | None,
    output: str,
    weather: Any,
    count: int,
    start: date | None,
    overrides: Mapping[str, Any],
) -> OutlookPlan:
    """See `Run.forecast` for the arguments, and `recalled` for `known`."""
    record, start = run.manifest.record, _start_day(run, start)
    if not 1 <= count <= MOST_DAYS:
        raise InputError(f"--days is {count}, but an outlook has from 1 to {MOST_DAYS} days.")
    days = days_from(start + ONE_DAY, start + timedelta(days=count))
    of_weather = {key: value for key, value in overrides.items() if key.partition(".")[0] == "weather"}
    pipeline = recalled(run, known, {key: value for key, value in overrides.items() if key not in of_weather})
    forecast = _forecast_settings(weather, pipeline.forcing, of_weather)
    files = _output(output, run, [pipeline.model_dump(mode="json"), forecast and forecast.model_dump(mode="json")])

    inputs, tile = _opened(pipeline, run), tile_of(pipeline, run.manifest)
    network, stored = network_of(pipeline, inputs, start), stored_stations(run.files, run.manifest)
    stations = stations_of(pipeline, inputs, network, stored, [], run.manifest)
    places = stations.static.places + inputs.grid.places() if inputs.grid else stations.static.places
    usable = without_the_answer(inputs.forcing_days, days, record.southern)
    if forecast:
        traces = forecast_traces(forecast, inputs.forcing, days, places)
        source = label(forecast.path) + f", {len(traces)} members" * (len(traces) > 1)
    else:
        traces = past_traces(inputs.forcing, usable, days, places)
        years = [trace.days(days)[0].year for trace in traces]
        source = f"the same days in {len(years)} years from {years[0]} to {years[-1]}"
    normal = normal_winters(run, inputs.forcing, usable, days)

    analysis = setup_of(pipeline, replace(inputs, forcing=traces[0].forcing), record.southern)
    setup = with_members_for(analysis, len(traces))
    origin = Origin(run.files.location, str(start), source, normal_text(normal, record.southern))
    own = Record(days[0], record.southern, {}, reference_ready=True, days=count, stations=len(stored))
    layout, manifest = contents(pipeline, setup, inputs.grid, tile, stations, origin, own)
    return OutlookPlan(
        pipeline=pipeline,
        run=run,
        start=start,
        days=days,
        replay=None if start in record.checkpoints else plan_replay(pipeline, run, start),
        analysis=analysis,
        setup=setup,
        blocks=blocks_of(pipeline, inputs, tile),
        stations=stations,
        traces=traces,
        normal=normal,
        output=files,
        layout=layout,
        manifest=manifest,
    )


def _start_day(run: Access, wanted: date | None) -> date:
    record, location = run.manifest.record, run.files.location
    if run.manifest.is_outlook:
        raise InputError(f"{location} is an outlook, which keeps no members to go on from. Name the store of the run.")
    if record.last_day is None:
        raise InputError(f"{location} has no days yet. Wait for the run's first commit, or start it again.")
    if wanted and not record.start <= wanted <= record.last_day:
        raise InputError(
            f"{location} has {span_text(record.start, record.last_day)}, so an outlook cannot start from {wanted}. "
            "Choose one of those days with --from, or run the pipeline further."
        )
    return wanted or record.last_day


def _forecast_settings(weather: Any, forcing: ForcingSettings, overrides: Mapping[str, Any]) -> ForcingSettings | None:
    """A forecast is another product than the forcing, so only the corrections for height carry over."""
    if isinstance(weather, str) and weather == PAST:
        if overrides:
            raise InputError(f"--set {next(iter(overrides))} describes a weather forecast. Give --weather PATH.")
        return None
    path = FromCommandLine(os.fspath(weather)) if isinstance(weather, str | os.PathLike) else weather
    table = {"weather": {"path": path, **{key: getattr(forcing, key) for key in _LIKE_THE_FORCING}}}
    with explained("--set weather"):
        return ForcingSettings.model_validate(overridden(table, overrides)["weather"])


def _output(output: str, run: Access, settings: list[Any]) -> Files:
    """Only an earlier outlook is replaced."""
    files = Files.at(output)
    if f"{files.location}/".startswith(f"{run.files.location}/") or is_among_inputs(
        Path(files.location), run.files.location, settings
    ):
        raise InputError(f"{output} is among the run's own inputs, or in its store. Choose another name.")
    if (found := files.manifest()) and not found.is_outlook:
        raise InputError(f"{output} is the store of a run, which an outlook never replaces. Choose another name.")
    return files


def _opened(pipeline: Pipeline, run: Access) -> Inputs:
    """Open the inputs, less the observations, and refuse any that the members were not run with."""
    inputs = open_inputs(pipeline.model_copy(update={"observations": ()}))
    now = identity(pipeline, inputs.grid) | forcing_heights(inputs.forcing, inputs.grid)
    begun = settings_begun_with(run.manifest.record, pipeline)
    if changed := changes(begun, now | pattern_identity(inputs.pattern)):
        raise InputError(
            f"{run.files.location} was run with other settings: {changed}. An outlook goes on with the run's own, so "
            "restore them. Its --set is for paths, [cluster] and the weather forecast."
        )
    return inputs
