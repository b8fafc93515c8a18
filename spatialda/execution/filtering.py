"""A window under a filter: the stations run first, and prepare each day's analysis for the map's blocks.

No block then waits for another. Each reads its checkpoint, runs the whole window, and writes its maps.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import attrgetter

import numpy as np

from spatialda.cycle.block import strips
from spatialda.cycle.days import ALL, Day, Maps, Series, run_days, unobserved, with_scenes
from spatialda.cycle.setup import StaticFields
from spatialda.cycle.simulation import State
from spatialda.cycle.stations import Stations
from spatialda.execution.job import Job
from spatialda.execution.scenes import SceneTasks
from spatialda.execution.scheduler import Graph
from spatialda.grid.domain import Block
from spatialda.observations.imagery import Scenes

_LEGS = (0, 3, 8, 17, None)
"""The days at which the stations hand over what they have prepared, so that idle threads can begin the first block."""


def filtering_graph(
    job: Job, blocks: list[tuple[Block, StaticFields]], stations: Stations, scenes: SceneTasks, in_strips: bool
) -> Graph:
    """With `in_strips`, workers share one memory and so can share a block."""
    graph: Graph = {"prepared": (partial(unobserved, job.days),)}
    legs: Graph = {}
    if len(stations.static):
        graph = {
            "saved": (partial(job.saved, ALL),),
            "days": (partial(with_scenes, unobserved(job.days)), scenes.at("stations", stations.static)),
            "stations": (partial(run_stations, job, stations), "saved", "days"),
        }
        if in_strips:
            for first, stop in (ends for ends in pairwise(_LEGS) if job.days[ends[0] :]):
                legs["leg", first] = (partial(StationRun.advance, days=slice(first, stop)), "started", list(legs))
            graph |= {"started": (partial(StationRun, job, stations), "saved", "days"), **legs}
            graph["stations"] = (StationRun.window, "started", list(legs))
        graph["prepared"] = (attrgetter("days"), "stations")
        graph["write-stations"] = (partial(write_stations, job), "stations")
    for index, (block, static) in enumerate(blocks):
        opening, own = partial(BlockWindow, job, block, static), scenes.at(index, static)
        if in_strips:
            count = len(list(strips(job.setup, static)))
            graph |= _strip_graph(index, (opening, own), count, list(legs) if legs and index == 0 else ["prepared"])
        else:
            graph["block", index] = (partial(_run_block, opening), own, "prepared")
    return graph


@dataclass(frozen=True)
class StationWindow:
    series: Series
    state: State
    days: Sequence[Day] = ()
    """With their prepared analyses, for the blocks."""


class StationRun:
    """The stations through a window, some days at a time."""

    def __init__(self, job: Job, stations: Stations, saved: State | None, days: Sequence[Day]) -> None:
        self._simulation, self._days = job.stations(stations, saved), job.weather_at(stations.static.places, days)
        self._legs, self._prepared = list[Series](), list[Day]()

    def advance(self, _after: object = None, days: slice = ALL) -> list[Day]:
        """Run the next days, and return them with their prepared analyses."""
        self._legs.append(run_days(self._simulation, self._days[days], self._keep))
        return self._prepared[days]

    def window(self, _after: object = None) -> StationWindow:
        return StationWindow(_in_turn(self._legs), self._simulation.state(), self._prepared)

    def _keep(self, day: Day) -> Maps:
        simulation = self._simulation
        self._prepared.append(replace(day, weather={}, prepared=simulation.filter.prepared, curves=simulation.curves))
        return simulation.summary()


def run_stations(job: Job, stations: Stations, saved: State | None, days: Sequence[Day]) -> StationWindow:
    run = StationRun(job, stations, saved, days)
    run.advance()
    return run.window()


def write_stations(job: Job, window: StationWindow, part: slice = ALL) -> None:
    series = {name: v[:, :, part] if name.endswith("_quantile") else v[:, part] for name, v in window.series.items()}
    job.store.write_days(part, job.days[0], series)
    if job.days[-1] in job.store.manifest.record.checkpoints:
        job.store.write_checkpoint(part, job.days[-1], {name: v[part] for name, v in window.state.items()})


class BlockWindow:
    """A block from one checkpoint to the next, in steps that threads can share."""

    def __init__(
        self, job: Job, block: Block, static: StaticFields, scenes: Sequence[list[Scenes]], _after: object = None
    ) -> None:
        self._job, self._block, self._scenes = job, block, scenes
        self.simulation = job.block(block, static, job.saved(block))
        self.simulation.share_noise(job.days)
        self._weather = job.forcing.read(static.places, job.days)
        self._open_loop = self.simulation.run_open_loop(job.days, self._weather)
        self._legs: list[list[Series]] = [[] for _ in self.simulation.strips]

    def run_strip(self, days: Sequence[Day], _after: object = None, number: int = 0) -> None:
        """Take a strip through its next days."""
        first, goes_on = self._job.days.index(days[0].date), days[-1].date != self._job.days[-1]
        weather = {name: values[first:] for name, values in self._weather.items()}
        self._legs[number].append(self.simulation.run_strip(number, with_scenes(days, self._scenes), weather, goes_on))

    def save(self, days: Sequence[Day], _after: object = None) -> None:
        maps = self.simulation.joined([_in_turn(legs) for legs in self._legs], days)
        self._job.store.write_checkpoint(self._block, self._job.days[-1], self.simulation.state())
        self._job.store.write_days(self._block, self._job.days[0], maps | self._open_loop)


def _run_block(opening: Callable[..., BlockWindow], scenes: Sequence[list[Scenes]], days: Sequence[Day]) -> None:
    window = opening(scenes)
    for number in range(len(window.simulation.strips)):
        window.run_strip(days, number=number)
    window.save(days)


def _strip_graph(index: int, opening: tuple[object, ...], strip_count: int, legs: list[Hashable]) -> Graph:
    """Only the first block opens before the stations are done. Idle workers would fill the memory with them."""
    opened, own = ("opened", index), Graph()
    for number in range(strip_count):
        for turn, leg in enumerate(legs):
            before = [("strip", index, number, turn - 1)] if turn else []
            own["strip", index, number, turn] = (partial(BlockWindow.run_strip, number=number), opened, leg, before)
    return {
        opened: (*opening, ["prepared"] if index else []),
        **own,
        ("block", index): (BlockWindow.save, opened, "prepared", list(own)),
    }


def _in_turn(legs: list[Series]) -> Series:
    """Join consecutive days, and free the parts."""
    if len(legs) == 1:
        return legs.pop()
    return {name: np.concatenate([leg.pop(name) for leg in legs]) for name in list(legs[0])}
