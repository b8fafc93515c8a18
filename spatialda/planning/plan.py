"""Everything that a run will do, worked out and checked before the store is touched."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from spatialda.cycle.gridded_operator import Exchange
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.stations import Stations
from spatialda.dates import ONE_DAY, days_from, span_text, winter_of
from spatialda.errors import InputError, Problems, some
from spatialda.grid.domain import Block
from spatialda.grid.pattern import Pattern
from spatialda.methods.smoothers.base import Smoother
from spatialda.observations.imagery import Imagery
from spatialda.observations.network import Network, places_of
from spatialda.pipeline import Pipeline
from spatialda.planning.broken_inputs import HalfFilled, patient_with_newest, unread_forcing, warn_of_set_aside
from spatialda.planning.climatologies import compare_training, refuse_lost_winters, refuse_short_training, whole_winters
from spatialda.planning.contents import layout_of, manifest_of
from spatialda.planning.defaults import EDITION, as_begun, settings_begun_with
from spatialda.planning.identity import forcing_heights, identity, pattern_identity, refuse_changes
from spatialda.planning.initial import Initial, initial_of
from spatialda.planning.inputs import Inputs, imagery_of, network_of, open_inputs, with_reports_since
from spatialda.planning.places import blocks_of, is_southern, stations_of, stored_stations, tile_of
from spatialda.planning.resuming import Resumption
from spatialda.planning.revisions import Fingerprinter, Revisions, older_days_per_run
from spatialda.planning.schedule import Window, refuse_gaps, water_years, windows
from spatialda.planning.stamps import column_count
from spatialda.settings import label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.inventory import DamagedChunk
from spatialda.store.layout import Layout
from spatialda.store.manifest import Manifest, Record
from spatialda.variables import AMOUNTS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    pipeline: Pipeline
    inputs: Inputs
    setup: Setup
    blocks: list[tuple[Block, StaticFields]]
    stations: Stations
    initial: Initial | None
    layout: Layout
    found: Manifest | None
    """The store as it was when the plan was made."""
    manifest: Manifest
    """The store as the run begins: new, or cut back to a checkpoint for a replay, or as found."""
    last: date
    """The last day that will be run."""
    wanted: date
    """The last day that was asked for. It is later than `last` if the forcing ends too soon."""
    awaited: str | None
    """Why the run should be tried again later, once it has reached `last`."""
    reference_days: dict[int, list[date]]
    imagery: Imagery | None
    exchange: Exchange | None
    """Set if blocks must exchange predictions every day."""
    fingerprinter: Fingerprinter
    revisions: Revisions
    damage: DamagedChunk | None
    """What an earlier attempt met, and this one replays past."""
    seconds: float
    """How long the planning took."""

    @property
    def is_fresh(self) -> bool:
        return self.manifest.record.is_empty

    @property
    def windows(self) -> list[Window]:
        record, forcing_days = self.manifest.record, self.inputs.forcing_days
        ends = record.eves_of_resets(self.last)
        if isinstance(self.setup.method, Smoother):
            return list(water_years(record.next_day, self.last, forcing_days, record.southern, ends))
        if self.found and record.days < self.found.record.days and not self.is_fresh:
            # Tomorrow's replay can start here. Without it, daily replays would get longer and longer.
            ends.append(self.last - timedelta(days=self.pipeline.period.lookback_days))
        return list(windows(record.start, record.next_day, self.last, forcing_days, ends))


def make_plan(
    pipeline: Pipeline,
    until: date | None = None,
    replay_from: date | None = None,
    overwrite: bool = False,
    damage: DamagedChunk | None = None,
    found: Manifest | None = None,
) -> Plan:
    """`found` is taken for what the store has committed."""
    pipeline = pipeline.resolved()
    if ignored := list(pipeline.method.ignored(pipeline.observations)):
        log.warning(
            "%s, as it is set, ignores %s. Leave that out, or choose another method.",
            pipeline.method.name,
            some(ignored, 20),
        )
    found = found or Files.at(pipeline.output.store).manifest()
    if found and found.is_outlook and not overwrite:
        raise InputError(f"{pipeline.output.store} is an outlook, so no run goes on from it. Change output.store.")
    resumed = None if overwrite or not found or found.record.is_empty else found
    pipeline = as_begun(pipeline, resumed.record.defaults if resumed else EDITION)
    with patient_with_newest(pipeline.forcing.path, resumes=resumed is not None):
        try:
            plan = _planned(pipeline, found, resumed, until, replay_from, damage)
        except HalfFilled as error:
            if error.last_whole_day is None or replay_from:  # a replay that ended sooner would shorten the store
                raise
            plan = _planned(pipeline, found, resumed, error.last_whole_day, None, damage)
            plan = replace(plan, awaited=error.cause)
    warn_of_set_aside(plan.inputs.files_set_aside)
    return plan


def _planned(
    pipeline: Pipeline,
    found: Manifest | None,
    resumed: Manifest | None,
    until: date | None,
    replay_from: date | None,
    damage: DamagedChunk | None,
) -> Plan:
    began, files = time.perf_counter(), Files.at(pipeline.output.store)
    stored = stored_stations(files, resumed)
    damaged = damage.day if damage else None
    past = Resumption.of(pipeline, Access(files, resumed), stored.index, replay_from, damaged) if resumed else None

    inputs, network, record = _opened(pipeline, past, stored, files.location)
    wanted, last = _last_days(pipeline, inputs, record.start, until)
    imagery = imagery_of(pipeline, inputs, record.start)
    fingerprinter = Fingerprinter.of(inputs, imagery, network)
    revisions = Revisions(np.zeros((0, column_count(pipeline.observations)), np.int64))
    if past:
        revisions = past.revisions(fingerprinter, network, places_of(stored))
        record, last = past.restart(revisions, last)

    problems, reference_days = Problems(), whole_winters(inputs.forcing_days, record.southern)
    with problems.noted():
        _refuse_gaps(pipeline, inputs, record, last, lacks_inputs=not revisions.can_replay(record.next_day))
    with problems.noted():
        if not resumed:
            others = [winter for winter in reference_days if winter != winter_of(record.start, record.southern)]
            record = replace(record, reference_winters=pipeline.method.reference_among(others))
    with problems.noted():
        blocks = blocks_of(pipeline, inputs, tile := tile_of(pipeline, resumed))
    with problems.noted():
        days = [day for day in days_from(record.next_day, last) if day in inputs.forcing_days]
        stations = stations_of(pipeline, inputs, network, stored, days, resumed)
    with problems.noted():
        if imagery and not record.reference_ready:
            refuse_short_training(imagery, inputs.forcing_days, record.southern)
    problems.raise_any()

    setup = setup_of(pipeline, inputs, record.southern)
    if initial := initial_of(pipeline, inputs, setup, stations, record.start, past.store if past else None):
        blocks, stations = [(block, initial.at_cells(own)) for block, own in blocks], initial.at_stations(stations)
    exchange = None
    if inputs.grid and imagery and imagery.assimilated and not isinstance(pipeline.method, Smoother):
        exchange = Exchange.of(pipeline.method, imagery, inputs.grid, [static for _, static in blocks], stations.static)
    if past:
        places = len(stations.static) + sum(len(static) for _, static in blocks)
        if past.lacks_past_of(stations.network) and past.must_start_over(revisions, places if exchange else None):
            record, last = record.before(record.start), past.no_sooner(last)
            try:
                _refuse_gaps(pipeline, inputs, record, last, lacks_inputs=True)
            except InputError as error:
                new = some(stations.network.stations.index.difference(stored.index)) or "a new variable"
                cause = f"To take in {new}, the run must start over."
                raise InputError(f"{cause} {error} Or remove what is new from the observations.") from error
        past.refuse_lost_inputs(revisions, record)
    if not record.reference_ready or len(stations.static) > len(stored):
        refuse_lost_winters(record.reference_winters, reference_days)

    if imagery:
        record, revisions.retrained = compare_training(record, imagery, older_days_per_run(inputs, places_of(stored)))
    record = replace(record, station_paths=[label(pipeline.observations[index].path) for index in inputs.tables])

    _warn_of_a_pattern_that_knows(inputs.pattern, record.next_day, last)
    layout = layout_of(setup, inputs, stations, tile, record, initial)
    return Plan(
        pipeline=pipeline,
        inputs=inputs,
        setup=setup,
        blocks=blocks,
        stations=stations,
        initial=initial,
        layout=layout,
        found=found,
        manifest=manifest_of(pipeline, layout, record, resumed),
        last=last,
        wanted=wanted,
        awaited=_awaited(inputs, record, wanted, last, has_end=bool(pipeline.period.end or until)),
        reference_days=reference_days,
        imagery=imagery,
        exchange=exchange,
        fingerprinter=fingerprinter,
        revisions=revisions,
        damage=damage,
        seconds=time.perf_counter() - began,
    )


def _opened(
    pipeline: Pipeline, past: Resumption | None, stored: pd.DataFrame, location: str
) -> tuple[Inputs, Network, Record]:
    """Read as much of the inputs as this run can need. The record is the store's, or a new one."""
    known = past.manifest.record.station_paths if past else ()
    inputs = open_inputs(pipeline, past.first_to_read if past else None, known)
    start = pipeline.period.start or (past.manifest.record.start if past else min(inputs.forcing_days))
    settings = (
        identity(pipeline, inputs.grid) | forcing_heights(inputs.forcing, inputs.grid) | {"period.start": str(start)}
    )
    settings |= pattern_identity(inputs.pattern)
    if past:
        refuse_changes(settings_begun_with(past.manifest.record, pipeline), settings, location)
    network = network_of(pipeline, inputs, start).beside(stored)
    if not past:
        return (
            inputs,
            network,
            Record(start, is_southern(inputs, network), settings, pipeline.period.summer_reset, EDITION),
        )
    if corrected := past.first_corrected_elsewhere(inputs, network):
        inputs = with_reports_since(pipeline, inputs, corrected, known)
        network = network_of(pipeline, inputs, start).beside(stored)
    if inputs.reports_since and past.lacks_past_of(network):
        inputs = with_reports_since(pipeline, inputs, None, known)
        network = network_of(pipeline, inputs, start).beside(stored)
    return inputs, network, past.manifest.record


def _last_days(pipeline: Pipeline, inputs: Inputs, start: date, until: date | None) -> tuple[date, date]:
    """Return the last day that is asked for, and the last that can be run."""
    wanted = min((day for day in (pipeline.period.end, until) if day), default=max(*inputs.forcing_days, start))
    if wanted < start:
        raise InputError(f"--until {wanted} is before the run's first day, {start}.")
    return wanted, min(wanted, max(inputs.forcing_days))


def _awaited(inputs: Inputs, record: Record, wanted: date, last: date, has_end: bool) -> str | None:
    if wanted > last and wanted >= record.next_day:
        return f"The forcing ends on {max(inputs.forcing_days)}, before {wanted}."
    return None if has_end else unread_forcing(inputs.forcing)


def _warn_of_a_pattern_that_knows(pattern: Pattern | None, first: date, last: date) -> None:
    if pattern and pattern.learned and max(first, pattern.learned[0]) <= min(last, pattern.learned[1]):
        log.warning(
            "The pattern was learned from %s, and this run covers some of those days. Their observations count twice, "
            "so scores will look too good. To avoid that, learn with --until %s.",
            span_text(*pattern.learned),
            first - ONE_DAY,
        )


def _refuse_gaps(pipeline: Pipeline, inputs: Inputs, record: Record, last: date, lacks_inputs: bool) -> None:
    """Forcing that has been run may be cleared away. A gap then counts from the last checkpoint."""
    if record.next_day <= last:
        known = inputs.forcing_days | set(() if lacks_inputs else sorted(record.checkpoints)[-1:])
        refuse_gaps(record.next_day, last, known, record.southern, label(pipeline.forcing.path))


def setup_of(pipeline: Pipeline, inputs: Inputs, southern: bool) -> Setup:
    model, quantiles = pipeline.model.with_sensor_heights(inputs.forcing.sensor_heights), pipeline.output.quantiles
    assimilated = {
        index: each.variable for index, each in enumerate(pipeline.observations) if each.role == "assimilate"
    }
    amounts = AMOUNTS if "snow_depth" in assimilated.values() else ("swe",)
    has_stations = any(assimilated.get(index) in AMOUNTS for index in inputs.tables)
    uncertainty = pipeline.uncertainty if has_stations or "uncertainty" in pipeline.model_fields_set else None
    return Setup(pipeline.seed, southern, model, pipeline.ensemble, pipeline.method, quantiles, uncertainty, amounts)
