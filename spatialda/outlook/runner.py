"""Carrying out an outlook. Nothing is assimilated, so each block is one task that waits for no other."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from spatialda.cycle.block import strips
from spatialda.cycle.days import ALL, Day, Series, run_days, side_by_side, unobserved, with_weather
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.dates import ONE_DAY, span_text
from spatialda.errors import SpatialdaError, TryLater
from spatialda.execution.graphs import parts
from spatialda.execution.scheduler import Compute, Graph
from spatialda.execution.workers import workers_for
from spatialda.io.tables.columns import POSITION
from spatialda.outlook import replay
from spatialda.outlook.members import Outlook
from spatialda.outlook.normal import Normal, normals, percent
from spatialda.outlook.plan import OutlookPlan
from spatialda.outlook.weather import FEWEST_WINTERS, Trace, read_traces
from spatialda.planning.schedule import chunks
from spatialda.store.access import Access, Part
from spatialda.store.files import Files
from spatialda.store.inventory import DamagedChunk
from spatialda.store.layout import FINGERPRINTS
from spatialda.store.manifest import Manifest
from spatialda.store.writer import Writer, locked

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

_PLACES_PER_NORMAL = 2**15


def carry_out(plan: OutlookPlan, workers: int | None, scheduler: "str | Client | None") -> None:
    about = plan.manifest.attrs
    log.info("Weather: %s.", about["outlook_weather"])
    if plan.normal:
        log.info("Normal: %s.", about["outlook_normal"])
    else:
        log.info("There is no normal, as the forcing has under %d other whole winters.", FEWEST_WINTERS)
    with workers_for(plan.pipeline.cluster, scheduler, workers) as compute:
        _write(plan, compute)
    log.info("Committed the outlook for %s to %s.", span_text(plan.days[0], plan.days[-1]), plan.output.location)


def _write(plan: OutlookPlan, compute: Compute) -> None:
    with locked(plan.output) as writer:
        with _while_unchanged(plan.run, plan.start), _members(plan, compute) as members:
            setups, stores = (plan.analysis, plan.setup), (plan.run, members, _begun(plan, writer))
            compute(_graph(plan, _Task(*setups, *stores, plan.days, plan.traces, plan.stations.variables)))
        writer.commit(plan.manifest)


def _graph(plan: OutlookPlan, task: "_Task") -> Graph:
    """A few blocks share the task that finds their normals."""
    every = [(part, static) for _, part, static in parts(plan.blocks, ALL, plan.stations)]
    count, graph = max(_PLACES_PER_NORMAL // max(len(static) for _, static in every), 1), Graph()
    for first in range(0, len(every), count):
        group = every[first : first + count]
        graph["normals", first] = (partial(normals, plan.normal, plan.setup, group),)
        for number, (part, static) in enumerate(group):
            graph["normal", first + number] = (itemgetter(number), ("normals", first))
            graph["outlook", first + number] = (partial(task.run_on, part, static), ("normal", first + number))
    return graph


@contextmanager
def _while_unchanged(run: Access, start: date) -> Iterator[None]:
    """The run is not locked. A commit of its own may prune the checkpoint, and a replay write over it."""
    changed = TryLater(f"A run has changed {run.files.location} meanwhile. Try again when it has finished.")

    def source(manifest: Manifest | None) -> tuple[date, int] | None:
        kept = manifest.record.checkpoints.items() if manifest else ()
        return max((checkpoint for checkpoint in kept if checkpoint[0] <= start), default=None)

    try:
        yield
    except DamagedChunk as error:
        if run.files.manifest() == run.manifest:
            raise
        raise changed from error
    if source(run.files.manifest()) != source(run.manifest):
        raise changed


@contextmanager
def _members(plan: OutlookPlan, compute: Compute) -> Iterator[Access]:
    """Yield a store that has the first day's checkpoint, unless that day starts snow-free."""
    if plan.replay is None:
        yield plan.run
        return
    try:
        scratch = Writer(Files.at(f"{plan.output.location}/{replay.FOLDER}"))
        yield replay.replayed(plan.replay, plan.run, scratch, compute)
    finally:
        with suppress(SpatialdaError, OSError):
            plan.output.delete(replay.FOLDER)


def _begun(plan: OutlookPlan, writer: Writer) -> Access:
    """Until the commit, a reader finds an outlook without days."""
    writer.start_afresh(plan.output.manifest(), plan.manifest.emptied())
    store, table = writer.access(plan.manifest), plan.stations.network.stations
    for path, (_, values, _) in plan.layout.constants().items():
        store.write(path, ..., values)
    store.write(FINGERPRINTS, ..., np.ones((), np.int64))
    store.write("stations/station", ..., table.index.to_numpy(object))
    for name in POSITION:
        store.write(f"stations/{name}", ..., table[name].to_numpy())
    return store


@dataclass(frozen=True)
class _Task:
    """What a worker needs, whichever places it runs."""

    analysis: Setup
    setup: Setup
    run: Access
    members: Access
    store: Access
    days: list[date]
    traces: list[Trace]
    variables: tuple[str, ...]
    """Those whose members the stations keep."""

    def run_on(self, part: Part, static: StaticFields, normal: Normal) -> None:
        ensembles, usual = self._ensembles(part, static), normal.totals()
        for dates in chunks(self.days[0], self.days):
            maps = self._advance(ensembles, part, static, dates)
            if usual:
                maps |= normal.daily(slice(self.days.index(dates[0]), self.days.index(dates[-1]) + 1))
                maps["swe_percent"] = percent(maps["swe"], maps["swe_normal"])
            self.store.write_days(part, dates[0], maps)
        totals = side_by_side([ensemble.totals() for _, ensemble in ensembles]) | usual
        for name in ("peak_swe", "runoff_sum") if usual else ():
            totals[f"{name}_percent_quantile"] = percent(totals[f"{name}_quantile"], totals[f"{name}_normal"])
        self.store.write_whole(part, totals)

    def _ensembles(self, part: Part, static: StaticFields) -> list[tuple[slice, Outlook]]:
        """The stations are one strip."""
        eve, resets = self.days[0] - ONE_DAY, self.run.manifest.record.summer_reset
        saved = self.members.read_checkpoint(part, eve)
        analysis = Simulation.resumed(self.analysis, static, saved, self.days[0]).ensemble
        each = [ALL] if isinstance(part, slice) else strips(self.setup, static)
        ensembles = [(strip, Outlook(self.setup, static[strip], analysis[strip], resets)) for strip in each]
        if self.setup.uncertainty:
            spread = np.nan_to_num(self.run.read_days(part, "swe_spread", [eve])[0])
            for strip, ensemble in ensembles:
                ensemble.widen(eve, spread[strip])
        return ensembles

    def _advance(
        self, ensembles: list[tuple[slice, Outlook]], part: Part, static: StaticFields, dates: list[date]
    ) -> Series:
        pieces = []
        for own, weather in read_traces(self.traces, static.places, dates):
            maps = []
            for strip, ensemble in ensembles:
                keep = partial(self._with_members, ensemble) if isinstance(part, slice) else None
                maps.append(run_days(ensemble, with_weather(unobserved(own), weather, strip), keep))
                ensemble.forget_noise()
            pieces.append(side_by_side(maps))
        return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}

    def _with_members(self, stations: Outlook, _: Day) -> Series:
        out = {name: stations.mean(stations.observe(name)) for name in self.variables} | stations.summary()
        members = {f"{name}_members": stations.predict(name) for name in self.variables}
        return out | members | {"weight": stations.ensemble.weight}
