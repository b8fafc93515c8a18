"""A window with gridded observations, in which blocks exchange their predicted values every day.

Each block is a chain of tasks, and so are the stations. A link analyses a day from what its neighbours published, and
forecasts the next: the steps of `run_days`, one at a time. The state stays with the chain, on its worker. Where memory
is short it is spilled to the store between links.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from spatialda.arrays import Array
from spatialda.cycle.block import BlockSimulation
from spatialda.cycle.days import ALL, Day, Maps, side_by_side, stacked, unobserved
from spatialda.cycle.gridded_operator import CELLS, Exchange, Halo, Publication, gathered, joined
from spatialda.cycle.setup import StaticFields
from spatialda.cycle.simulation import State
from spatialda.cycle.stations import Stations
from spatialda.execution import memory
from spatialda.execution.filtering import StationWindow, write_stations
from spatialda.execution.job import Job
from spatialda.execution.scenes import SceneTasks
from spatialda.execution.scheduler import Graph, StateReused
from spatialda.grid.domain import Block
from spatialda.methods.base import Observations
from spatialda.methods.uncertainty import Curves
from spatialda.store.spill import SpilledArrays

StationNews = tuple[Observations | None, Curves | None]


def exchange_graph(
    job: Job,
    exchange: Exchange,
    blocks: list[tuple[Block, StaticFields]],
    stations: Stations,
    scenes: SceneTasks,
    whole_bytes: int,
) -> Graph:
    openers: list[Any] = [partial(BlockChain, job, *block, exchange.variables, whole_bytes) for block in blocks]
    openers += [partial(StationChain, job, stations)] * (len(stations.static) > 0)
    graph: Graph = {}
    neighbours = [{part, *halo.blocks} for part, halo in enumerate(exchange.halos)]
    for part, halo in enumerate(exchange.halos):
        for block in halo.blocks:  # waiting for its readers too tells a block when they have finished
            neighbours[block].add(part)
    for turn in range(len(job.days) + 1):
        at_stations = ("published", len(blocks), turn - 1) if len(stations.static) else None
        for part, (opener, halo) in enumerate(zip(openers, exchange.halos, strict=True)):
            if turn == 0:
                graph["halo", part] = (partial(_same, halo),)
                graph["chain", part, 0] = (opener, ("halo", part))
            else:
                news = [("published", block, turn - 1) for block in sorted(neighbours[part] - {len(blocks)})]
                inputs = ("chain", part, turn - 1), scenes.whole(turn - 1), at_stations, news
                graph["chain", part, turn] = (partial(Chain.link, turn=turn - 1), *inputs)
            if turn < len(job.days):
                graph["published", part, turn] = (partial(Chain.publish, turn=turn), ("chain", part, turn))
            else:
                graph["save", part] = (methodcaller("save"), ("chain", part, turn))
    return graph


class Chain(ABC):
    """Some places between a day's forecast and its analysis."""

    def __init__(self, job: Job, halo: Halo) -> None:
        self.job, self.halo, self._turn = job, halo, 0
        self._unpublished = {0: self.forecast(0)}

    def publish(self, turn: int) -> Any:
        """Hand the day's predictions over to Dask, which frees them when they have been read."""
        if turn not in self._unpublished:
            raise StateReused
        return self._unpublished.pop(turn)

    def link(self, day: Day, at_stations: StationNews | None, news: Sequence[Publication], turn: int) -> "Chain":
        """The state changes in place, as a copy a day would cost a fifth of the run. So a link cannot run twice."""
        if turn != self._turn:
            raise StateReused
        self._turn += 1
        self.analyse(turn, day, at_stations or (None, None), news)
        if self._turn < len(self.job.days):
            self._unpublished[self._turn] = self.forecast(self._turn)
        return self

    def gridded(self, day: Day, news: Sequence[Publication]) -> list[Observations]:
        return gathered(self.halo, day.scenes, news, self.job.setup.ensemble.size)

    @abstractmethod
    def forecast(self, turn: int) -> Any:
        """Run a day, and return what the other chains need of it."""

    @abstractmethod
    def analyse(self, turn: int, day: Day, at_stations: StationNews, news: Sequence[Publication]) -> None: ...

    @abstractmethod
    def save(self) -> None: ...


class BlockChain(Chain):
    def __init__(
        self, job: Job, block: Block, static: StaticFields, variables: tuple[str, ...], whole_bytes: int, halo: Halo
    ) -> None:
        self._block, self._static, self._variables = block, static, variables
        self._run: BlockSimulation | None = job.block(block, static, job.saved(block))
        days = job.weather_at(static.places, unobserved(job.days))
        self._store = None if memory.has_room(whole_bytes) else job.store.token
        self._kept: dict[Hashable, Mapping[str, Array]] = {}
        self._kept |= {("weather", turn): self._held(day.weather) for turn, day in enumerate(days)}
        super().__init__(job, halo)

    def __getstate__(self) -> dict[str, Any]:
        """Dask may spill a chain. A copy's strips would not share its block's memory, so they are made again."""
        state = {"state": self._run.state()} if self._run else {}
        return vars(self) | {"_run": None, "_kept": self._kept | state}

    def forecast(self, turn: int) -> Publication:
        run, day, weather = self._at_hand(), self.job.days[turn], dict(self._kept["weather", turn])
        for strip, simulation in run.strips:
            simulation.forecast(day, {name: values[:, strip] for name, values in weather.items()})
        run.open_loop.forecast(day, weather)
        fluxes = side_by_side([simulation.fluxes for _, simulation in run.strips])
        self._kept["forecast"] = self._held(run.open_loop.as_open_loop() | fluxes)
        published: Publication = {name: values[self.halo.rim] for name, values in self._predictions(run).items()}
        if self._store:
            if isinstance(state := self._kept.get("state"), SpilledArrays):
                state.overwrite(run.state())
            else:
                self._kept["state"] = self._held(run.state())
            self._run = None
            published = self._kept["published", turn] = self._held(published)
        return published

    def analyse(self, turn: int, day: Day, at_stations: StationNews, news: Sequence[Publication]) -> None:
        self._discard(("published", turn - 1))  # all its readers have published since
        run, (reported, curves), maps = self._at_hand(), at_stations, []
        seen = joined(reported, self.gridded(day, [*news, self._predictions(run)]), day.scenes.sources)
        day = replace(day, prepared=seen and self.job.setup.method.prepare(seen.with_own_memory()), curves=curves)
        weather = self._take(("weather", turn))
        for strip, simulation in run.strips:
            simulation.analyse(replace(day, weather={name: values[:, strip] for name, values in weather.items()}))
            maps.append(simulation.summary())
        self._kept["maps", turn] = self._held(side_by_side(maps) | self._take("forecast"))
        if turn == len(self.job.days) - 1:
            self.job.store.write_checkpoint(self._block, self.job.days[-1], run.state())
            self._run = None
            self._discard("state")

    def save(self) -> None:
        maps = [self._take(("maps", turn)) for turn in range(len(self.job.days))]
        self.job.store.write_days(self._block, self.job.days[0], stacked(maps))

    def _predictions(self, run: BlockSimulation) -> State:
        predicted = {name: np.concatenate([own.predict(name) for _, own in run.strips]) for name in self._variables}
        return predicted | {CELLS: self._static.cells}

    def _at_hand(self) -> BlockSimulation:
        if self._run is None:
            self._run = self.job.block(self._block, self._static, dict(self._kept["state"]))
        return self._run

    def _held(self, arrays: Maps) -> Maps:
        return SpilledArrays(self._store, arrays) if self._store else arrays

    def _take(self, key: Hashable) -> State:
        arrays = dict(self._kept[key])
        self._discard(key)
        return arrays

    def _discard(self, key: Hashable) -> None:
        if isinstance(kept := self._kept.pop(key, None), SpilledArrays):
            kept.discard()


class StationChain(Chain):
    def __init__(self, job: Job, stations: Stations, halo: Halo) -> None:
        self._run, self._maps = job.stations(stations, job.saved(ALL)), list[Maps]()
        self._days = job.weather_at(stations.static.places, unobserved(job.days))
        super().__init__(job, halo)

    def forecast(self, turn: int) -> StationNews:
        self._run.forecast(self._days[turn].date, self._days[turn].weather)
        reported = self._run.filter.observations
        return reported and reported.with_own_memory(), self._run.curves

    def analyse(self, turn: int, day: Day, at_stations: StationNews, news: Sequence[Publication]) -> None:
        self._run.analyse(replace(day, weather=self._days[turn].weather), self.gridded(day, news))
        self._maps.append({name: values.copy() for name, values in self._run.summary().items()})

    def save(self) -> None:
        write_stations(self.job, StationWindow(stacked(self._maps), self._run.state()))


def _same(halo: Halo) -> Halo:
    return halo
