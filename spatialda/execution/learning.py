"""Carrying out `spatialda learn`: the winters in turn, each in windows of days, as a run takes them.

Between windows the blocks wait in a scratch folder that all workers reach, and of a winter only two sums for each cell
and kind of observation are kept. So memory is set by the block, whatever the number of winters.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from io import BytesIO

import numpy as np

from spatialda.arrays import Float64Array
from spatialda.cycle.block import strips
from spatialda.cycle.days import Day, Maps, run_days, unobserved, with_scenes, with_weather
from spatialda.cycle.learning import Candidates, Reports, reports_of
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import State
from spatialda.cycle.stations import StationSimulation
from spatialda.dates import ONE_DAY
from spatialda.errors import SpatialdaError
from spatialda.execution.scenes import OUTCOMES, SceneTasks
from spatialda.execution.scheduler import Compute, Graph
from spatialda.forcing.weather import Forcing
from spatialda.methods.pattern import KINDS
from spatialda.observations.imagery import Scenes
from spatialda.planning.learning import LearningPlan
from spatialda.planning.schedule import chunks
from spatialda.progress import progress
from spatialda.store.files import DeletionDenied, Files

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Window:
    setup: Setup
    forcing: Forcing
    scratch: Files
    days: Sequence[Day]
    """With the analyses that the stations prepared."""
    reports: dict[date, list[Reports]]
    is_first: bool
    is_last: bool
    """Of its winter."""


def winter_sums(plan: LearningPlan, compute: Compute, scratch: Files) -> tuple[Float64Array, Float64Array]:
    """Return the (2, kind, cell) sums of all winters' estimates, and how many winters said something of each cell."""
    sums, informed = np.zeros((2, len(KINDS), plan.grid.land.size)), np.zeros(plan.grid.land.size)
    with progress("Learning", sum(map(len, plan.winters))) as advance:
        for winter in plan.winters:
            at_stations, skipped = None, list[str]()
            for dates in chunks(winter[0], winter):
                ends = dates[0] == winter[0], dates[-1] == winter[-1]
                window = _Window(plan.setup, plan.forcing.only(dates), scratch, unobserved(dates), {}, *ends)
                if len(plan.stations.static):
                    window, at_stations = _run_stations(plan, window, at_stations)
                scenes = SceneTasks(plan.imagery, dates)
                graph: Graph = {
                    ("block", index): (partial(_run_block, window, index, static), scenes.at(index, static))
                    for index, static in enumerate(plan.blocks)
                }
                estimates = compute(scenes.graph | graph)
                skipped += [reason for outcome in estimates[OUTCOMES] for reason in outcome.skipped]
                with suppress(DeletionDenied):
                    scratch.delete(_folder(dates[0] - ONE_DAY))
                advance(len(dates))
            for index, static in enumerate(plan.blocks):
                sums[..., static.cells] += estimates["block", index]
                informed[static.cells] += estimates["block", index][1].any(axis=0)
            if skipped:
                log.warning(
                    "Skipped %d scenes from %s to %s. The first: %s", len(skipped), winter[0], winter[-1], skipped[0]
                )
    return sums, informed


def _run_stations(plan: LearningPlan, window: _Window, saved: State | None) -> tuple[_Window, State]:
    dates, prepared, reports = [day.date for day in window.days], [], {}
    simulation = StationSimulation(plan.setup, plan.stations.during(dates), saved, dates[0], None, free_members=False)

    def keep(day: Day) -> Maps:
        prepared.append(simulation.filter.prepared)
        reports[day.date] = reports_of(simulation)
        return {}

    run_days(simulation, with_weather(unobserved(dates), plan.forcing.read(plan.stations.static.places, dates)), keep)
    days = [replace(day, prepared=analysis) for day, analysis in zip(window.days, prepared, strict=True)]
    return replace(window, days=days, reports=reports), simulation.state()


def _run_block(
    window: _Window, index: int, static: StaticFields, scenes: Sequence[list[Scenes]]
) -> Float64Array | None:
    """Return the block's estimate if its winter ends here."""
    dates, estimates = [day.date for day in window.days], []
    days, weather = with_scenes(window.days, scenes), window.forcing.read(static.places, dates)
    for strip in strips(window.setup, static):
        name = f"{index}-{strip.start}.npz"
        saved = None if window.is_first else _load(window.scratch, f"{_folder(dates[0] - ONE_DAY)}/{name}")
        candidates = Candidates(window.setup, static[strip], saved, dates[0], window.reports)
        run_days(candidates, with_weather(days, weather, strip))
        if window.is_last:
            estimates.append(candidates.estimate())
        else:
            np.savez(file := BytesIO(), allow_pickle=False, **candidates.state())
            window.scratch.put(f"{_folder(dates[-1])}/{name}", file.getbuffer(), "", durable=False)
    return np.concatenate(estimates, axis=-1) if window.is_last else None


def _folder(day: date) -> str:
    """Each window has its own, so that a block whose worker was lost can run again."""
    return f"state-{day}"


def _load(scratch: Files, key: str) -> State:
    if (content := scratch.get(key)) is None:
        raise SpatialdaError(
            f"A worker finds no {scratch.location}/{key}. Put output.store where all workers reach it."
        )
    with np.load(BytesIO(content)) as arrays:
        return dict(arrays)
