"""Carrying out a plan: one small Dask graph, and one commit, for each window of days."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialda.dates import ONE_DAY, span_text
from spatialda.errors import SpatialdaError, TryLater, some
from spatialda.execution.diagnostics import diagnose
from spatialda.execution.graphs import blank_graph, window_graph
from spatialda.execution.job import Job
from spatialda.execution.journal import Journal
from spatialda.execution.preparations import add_what_lacks, lacks_anything
from spatialda.execution.scenes import OUTCOMES
from spatialda.execution.scheduler import Compute, StateReused, Threads
from spatialda.execution.smoothing import WARNING
from spatialda.execution.withheld import refresh_withheld, remove_withheld
from spatialda.observations.imagery import SceneOutcome
from spatialda.planning.plan import Plan
from spatialda.planning.resuming import withheld_sources
from spatialda.planning.schedule import Window
from spatialda.progress import progress
from spatialda.store import history
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.layout import FINGERPRINTS
from spatialda.store.manifest import Manifest
from spatialda.store.writer import Writer, locked, recent_checkpoints

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 5


def execute(plan: Plan, compute: Compute, overwrite: bool = False) -> None:
    """`overwrite` is as it was given to `make_plan`."""
    files, pending = Files.at(plan.pipeline.output.store), plan.windows
    with locked(files) as writer:
        if files.manifest() != plan.found:
            raise TryLater(f"Another run has just changed {files.location}. Try again.")
        _begin(plan, writer, fresh=overwrite or plan.is_fresh)
        if pending or (plan.manifest.record.days and _has_news(plan, files)):
            _advance(plan, writer, pending, compute)
        else:
            _report_changes(plan)
            _restamp(plan, writer, plan.manifest)
    if pending:
        log.info("Committed %s to %s.", span_text(pending[0].days[0], plan.last), files.location)
    if plan.awaited:
        raise TryLater(f"{plan.awaited} Run again when more has arrived.")
    if not pending:
        log.info("%s is up to date: its last day is %s.", files.location, plan.manifest.record.last_day)


def _has_news(plan: Plan, files: Files) -> bool:
    """Whether a run without days to add has anything else to write or to log."""
    if lacks_anything(plan) or plan.revisions.withheld or _has_other_withheld_sources(plan):
        return True
    logged = next(history.newest_first(files), {}).get("set_aside", {})
    return plan.inputs.files_set_aside != logged


def _has_other_withheld_sources(plan: Plan) -> bool:
    before, now = (withheld_sources(each.attrs["pipeline"]) for each in (plan.found or plan.manifest, plan.manifest))
    return before != now


def _begin(plan: Plan, writer: Writer, fresh: bool) -> None:
    """Commit the store that the run starts from: an empty one, or a shorter one for a replay."""
    if fresh or plan.found is None:
        writer.start_afresh(plan.found, plan.manifest)
        store = writer.access(plan.manifest)
        for path, (_, values, _) in plan.layout.constants().items():
            store.write(path, ..., values)
    elif plan.manifest.record != plan.found.record:
        writer.commit(replace(plan.found, record=plan.manifest.record))
    else:
        writer.tidy(plan.found)


def _advance(plan: Plan, writer: Writer, pending: list[Window], compute: Compute) -> None:
    journal = Journal(plan, writer)
    with journal.kept():
        _report_changes(plan)
        with journal.timing("preparing"):
            if plan.revisions.lacks_a_withheld_source and plan.found:
                remove_withheld(writer.access(replace(plan.found, record=plan.manifest.record)), plan.stations)
            manifest = add_what_lacks(plan, writer, compute) if lacks_anything(plan) else plan.manifest
            _refresh_withheld(plan, writer, manifest)
            _restamp(plan, writer, manifest)
            if _has_other_withheld_sources(plan) and not pending:
                writer.commit(manifest)  # scores take their sources from the stored pipeline
        if pending:
            _report_silent_sources(plan)
            with progress("Running", sum(len(window.days) for window in pending)) as advance:
                for window in pending:
                    manifest = _run_window(plan, writer, manifest, window, compute, journal)
                    advance(len(window.days))
            diagnose(plan, Access(writer.files, manifest), sum(len(window.days) for window in pending))


def _report_changes(plan: Plan) -> None:
    revisions, first = plan.revisions, plan.manifest.record.next_day
    if plan.damage:
        log.warning("%s Replaying from %s, up to which the store is sound.", plan.damage.finding, first)
    if replayed := revisions.text(first=first):
        log.info("Replaying from %s. Changed: %s.", first, replayed)
    if (older := revisions.text(last=first - ONE_DAY)) and (earliest := revisions.first_change()):
        start = plan.manifest.record.before(earliest).next_day
        gone = " and ".join(name for name, day in revisions.gone.items() if day >= start)
        remedy = f"Restore {gone} from {start} on, then use" if gone else "Use"
        log.warning("Changed, and not replayed: %s. %s --from %s to replay.", older, remedy, earliest)
    for name, changed in revisions.retrained.items():
        log.warning(
            "The scenes that rescale %s have changed within %s, and the store keeps the old rescaling. "
            "Use --overwrite to compute it again.",
            name,
            some(changed, 3),
        )


def _report_silent_sources(plan: Plan) -> None:
    """Of a source with a date pattern, only recent files may have been read."""
    first, sources = plan.manifest.record.start, plan.pipeline.observations
    for index, table in () if plan.inputs.reports_since else plan.inputs.tables.items():
        if not table.date.between(pd.Timestamp(first), pd.Timestamp(plan.last)).any():
            log.warning("%s has no value from %s to %s.", sources[index].name, first, plan.last)
    for index, product in plan.inputs.products.items():
        if not any(first <= day <= plan.last for day in product.days):
            log.warning("%s has no scene from %s to %s.", sources[index].name, first, plan.last)


def _refresh_withheld(plan: Plan, writer: Writer, manifest: Manifest) -> None:
    if days := [day for day in plan.revisions.withheld if day < manifest.record.next_day]:
        log.info("Updating the withheld reports of %d days.", len(days))
        refresh_withheld(writer.access(manifest), plan.stations, days, plan.revisions.complete_since)


def _restamp(plan: Plan, writer: Writer, manifest: Manifest) -> None:
    """Save the stamps of files that were found unchanged, so that they are not read again."""
    rows = plan.revisions.fingerprints[: manifest.record.days]
    if len(rows) and not np.array_equal(rows, Access(writer.files, manifest).read(FINGERPRINTS)):
        writer.access(manifest).write(FINGERPRINTS, ..., rows)


def _run_window(
    plan: Plan, writer: Writer, manifest: Manifest, window: Window, compute: Compute, journal: Journal
) -> Manifest:
    record, days = manifest.record, window.days
    saved = {days[-1]: record.next_checkpoint} if window.has_forcing else {}
    manifest = manifest.with_record(days=record.days + len(days), checkpoints={**record.checkpoints, **saved})
    with journal.timing("running"):
        rows = plan.fingerprinter.before_reading(days, plan.stations.network)
        outcomes = compute_window(plan, writer.access, manifest, window, compute)
        plan.fingerprinter.add_scenes(rows, outcomes)
    with journal.timing("committing"):
        writer.access(manifest).write(FINGERPRINTS, np.s_[record.days :], rows)
        if plan.pipeline.output.keep_checkpoints == "recent":
            kept = recent_checkpoints(manifest.record, plan.pipeline.period.lookback_days)
            manifest = manifest.with_record(checkpoints=kept)
        writer.commit(manifest)
    journal.committed(Access(writer.files, manifest), days, outcomes)
    return manifest


def compute_window(
    plan: Plan, access: Callable[[Manifest], Access], manifest: Manifest, window: Window, compute: Compute
) -> list[SceneOutcome]:
    """A window starts from its checkpoint and writes by date, so it can simply be run again."""
    days = span_text(window.days[0], window.days[-1])
    for _ in range(MOST_ATTEMPTS):
        store, in_threads = access(manifest), isinstance(compute, Threads)
        try:
            with store.writing_behind() if in_threads else nullcontext(store) as store:
                job = Job(plan.setup, plan.inputs.forcing.only(window.days), store, window.days)
                results = compute(window_graph(plan, job, in_threads) if window.has_forcing else blank_graph(plan, job))
        except StateReused:
            log.warning("A worker was lost while running %s.", days)
            continue
        if warning := results.get(WARNING):
            log.warning("%s: %s", days, warning)
        return results.get(OUTCOMES, [])
    raise SpatialdaError(f"Workers were lost {MOST_ATTEMPTS} times on {days}. Give them more memory or more time.")
