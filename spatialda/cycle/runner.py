"""Carrying out a plan: one small Dask graph, and one commit, for each window of days."""

import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from spatialda.cycle.graphs import OUTCOMES, blank_graph, parts, window_graph
from spatialda.cycle.imagery import SceneOutcome, Scenes
from spatialda.cycle.job import Job
from spatialda.cycle.plan import Plan
from spatialda.cycle.reference import write_reference
from spatialda.cycle.schedule import Window, windows
from spatialda.cycle.scheduler import Compute, Graph, StateReused
from spatialda.cycle.stations import run_stations_from, write_stations
from spatialda.cycle.training import training_graph
from spatialda.dates import ONE_DAY, span_text, spans
from spatialda.errors import InputError, TryLater, some
from spatialda.observations.network import POSITION
from spatialda.progress import progress
from spatialda.store.files import Files
from spatialda.store.manifest import Manifest
from spatialda.store.writer import Writer, locked, recent_checkpoints

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 3


def execute(plan: Plan, compute: Compute, overwrite: bool = False) -> None:
    files = Files.at(plan.pipeline.output.store)
    with locked(files) as writer:
        if files.manifest() != plan.found:
            raise TryLater(f"Another run has just changed {files.location}. Try again.")
        manifest = _begin(plan, writer, fresh=overwrite or plan.found is None)
        if todo := plan.windows:
            manifest = _add_places(plan, writer, manifest, compute)
            with progress("Running", sum(len(window.days) for window in todo)) as advance:
                for window in todo:
                    manifest = _run_window(plan, writer, manifest, window, compute)
                    advance(len(window.days))
            log.info("Committed %s to %s.", span_text(todo[0].days[0], plan.last), files.location)
        elif plan.wanted < manifest.record.next_day:
            log.info("%s is up to date: its last day is %s.", files.location, manifest.record.last_day)
    if plan.wanted >= manifest.record.next_day:
        raise TryLater(
            f"The forcing ends on {max(plan.inputs.forcing_days)}, before {plan.wanted}. "
            "Run again when more has arrived."
        )


def _begin(plan: Plan, writer: Writer, fresh: bool) -> Manifest:
    """Commit the store that the run starts from: an empty one, or a shorter one for a replay."""
    if fresh:
        writer.clear()
        store = writer.access(plan.manifest)
        for path, (_, values, _) in plan.layout.constants().items():
            store.write(path, ..., values)
        writer.commit(plan.manifest)
    elif plan.found and plan.manifest.record != plan.found.record:
        writer.commit(plan.manifest)
    elif plan.found:
        writer.tidy(plan.found)
    return plan.manifest


def _add_places(plan: Plan, writer: Writer, manifest: Manifest, compute: Compute) -> Manifest:
    """Give the store what its places still lack: the reference winters, and new stations' past."""
    record, stations = manifest.record, plan.stations
    new = slice(record.stations, len(stations.ground))
    if record.reference_ready and new.start == new.stop:
        return manifest
    manifest = manifest.with_record(stations=new.stop, reference_ready=True)
    store = writer.access(manifest)
    table = stations.network.stations[new]
    if len(table):
        store.write("stations/station", new, table.index.to_numpy(object))
        for name in POSITION:
            store.write(f"stations/{name}", new, table[name].to_numpy())
    if record.reference_winters:
        if absent := set(record.reference_winters) - set(plan.reference_days):
            raise InputError(f"The forcing no longer has the reference winters {some(sorted(absent))}. Restore them.")
        log.info("Computing the open loop of %d reference winters.", len(record.reference_winters))
        winters = {winter: plan.reference_days[winter] for winter in record.reference_winters}
        job = Job(plan.setup, plan.inputs.forcing, store, [])
        lacking = parts([] if record.reference_ready else plan.blocks, new, stations)
        compute(
            {("reference", i): (partial(write_reference, job, part, ground, winters),) for i, part, ground in lacking}
        )
    if plan.imagery and not record.reference_ready:
        for index, source in plan.imagery.rescaled.items():
            log.info("Computing the climatologies that rescale %s.", source.name)
            job = Job(plan.setup, plan.inputs.forcing, store, [])
            compute(training_graph(job, plan.imagery, index, plan.blocks, plan.inputs.forcing_days))
    if record.days and len(table):
        log.info("Running the past of %d new stations: %s.", len(table), some(table.index))
        compute({"past": (partial(_run_past, plan, Job(plan.setup, plan.inputs.forcing, store, []), new),)})
    writer.commit(manifest)
    return manifest


def _run_past(plan: Plan, job: Job, new: slice) -> None:
    record, state = job.store.manifest.record, None
    last = record.next_day - ONE_DAY
    for window in windows(record.start, record.start, last, plan.inputs.forcing_days, record.checkpoints):
        if window.has_forcing:
            job = replace(job, days=window.days)
            result = run_stations_from(
                state, job, plan.stations.during(window.days), [Scenes(day) for day in window.days]
            )
            write_stations(job, result, new)
        state = result.state if window.has_forcing else None


def _run_window(plan: Plan, writer: Writer, manifest: Manifest, window: Window, compute: Compute) -> Manifest:
    record, days = manifest.record, window.days
    saved = {days[-1]: record.next_checkpoint} if window.has_forcing else {}
    manifest = manifest.with_record(days=record.days + len(days), checkpoints={**record.checkpoints, **saved})
    job = Job(plan.setup, plan.inputs.forcing.only(days), writer.access(manifest), days)
    _report(
        _computed(window_graph(plan, job) if window.has_forcing else blank_graph(plan, job), compute).get(OUTCOMES, [])
    )
    if plan.pipeline.output.keep_checkpoints == "recent":
        kept = recent_checkpoints(manifest.record, plan.pipeline.period.lookback_days)
        manifest = manifest.with_record(checkpoints=kept)
    writer.commit(manifest)
    return manifest


def _computed(graph: Graph, compute: Compute) -> dict[Any, Any]:
    """A window starts from its checkpoint and writes by date, so it can simply be run again."""
    for _ in range(MOST_ATTEMPTS - 1):
        with suppress(StateReused):
            return compute(graph)
    return compute(graph)


def _report(outcomes: list[SceneOutcome]) -> None:
    days_by_reason = defaultdict(list)
    for outcome in outcomes:
        for reason in outcome.skipped:
            days_by_reason[reason].append(outcome.day)
    for reason, days in days_by_reason.items():
        log.warning("Skipped on %s: %s", some(span_text(*span) for span in spans(days)), reason)
