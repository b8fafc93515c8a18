"""A window with gridded observations, in which blocks exchange their predictions every day.

Each block is a chain of tasks. A link concludes yesterday from its neighbours' publications, and
forecasts today. The state stays with the chain, on its worker.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any, NoReturn

import numpy as np

from spatialda.cycle.blocks import BlockRun
from spatialda.cycle.imagery import Imagery, Scenes
from spatialda.cycle.job import Briefing, Job, Series
from spatialda.cycle.scheduler import Graph, StateReused
from spatialda.cycle.sightings import Halo, Publication, footprints, gathered, joined
from spatialda.cycle.simulation import Ground
from spatialda.cycle.stations import ALL, StationRun, Stations, StationWindow, write_stations
from spatialda.dates import ONE_DAY
from spatialda.errors import InputError
from spatialda.grid.domain import Block, Grid
from spatialda.methods.base import Evidence, Method
from spatialda.methods.uncertainty import ErrorCurve

_StationNews = tuple[Evidence | None, ErrorCurve | None] | None


@dataclass(frozen=True)
class Exchange:
    """Who reads whom. It is the same for every window."""

    halos: list[Halo]
    """One for each block, then one for the stations if there are any."""
    variables: tuple[str, ...]

    @classmethod
    def of(cls, method: Method, imagery: Imagery, grid: Grid, grounds: list[Ground], stations: Ground) -> "Exchange":
        reach_km = {}
        for index, source in imagery.assimilated.items():
            if (reach := method.reach_km(source)) is None:
                raise InputError(
                    f"{source.name} is gridded, and {method.name} as it is set reaches every place from every "
                    "observation. Limit its reach (radius_km for spatial-pf), or use letkf or local-pf."
                )
            reach_km[index] = reach
        block_of = np.full(grid.land.size, -1)
        for number, ground in enumerate(grounds):
            block_of[ground.cells] = number
        prints = footprints(imagery, grid)
        halos = [Halo.around(g.places, prints, reach_km, block_of) for g in (*grounds, stations) if len(g)]
        return cls(halos, tuple({source.variable for source in imagery.assimilated.values()}))

    def graph(self, job: Job, blocks: list[tuple[Block, Ground]], stations: Stations) -> Graph:
        """Needs the tasks `("scenes", day number)`."""
        openers: list[Any] = [partial(_BlockChain, job, *block, self.variables) for block in blocks]
        openers += [partial(_StationChain, job, stations)] * (len(stations.ground) > 0)
        graph: Graph = {}
        for turn in range(len(job.days)):
            for part, (opener, halo) in enumerate(zip(openers, self.halos, strict=True)):
                if turn == 0:
                    graph["halo", part] = (partial(_same, halo),)
                    graph["chain", part, 0] = (opener,)
                graph["published", part, turn] = (attrgetter("published"), ("chain", part, turn))
            at_stations = ("published", len(blocks), turn) if len(stations.ground) else None
            for part, halo in enumerate(self.halos):
                news = [("published", block, turn) for block in sorted({*halo.blocks, part} - {len(blocks)})]
                inputs = ("chain", part, turn), ("halo", part), ("scenes", turn), at_stations, news
                graph["chain", part, turn + 1] = (partial(_Chain.link, turn=turn), *inputs)
        return graph | {("save", p): (methodcaller("save"), ("chain", p, len(job.days))) for p in range(len(openers))}


def _same(halo: Halo) -> Halo:
    return halo


class _Chain:
    """Some places between a day's forecast and its update."""

    published: Any

    def __init__(self, job: Job, ground: Ground) -> None:
        self.job, self.series, self._turn = job, Series(len(job.days), len(ground)), 0
        self.weather = job.forcing.read(ground.places, job.days)
        self.forecast(0)

    def __reduce__(self) -> NoReturn:
        raise TypeError("A block's state cannot leave its worker: a copy's strips would not share its memory.")

    def link(
        self, halo: Halo, scenes: Scenes, at_stations: _StationNews, news: Sequence[Publication], turn: int
    ) -> "_Chain":
        """The state changes in place, as a copy a day would cost a fifth of the run. So a link cannot run twice."""
        if turn != self._turn:
            raise StateReused
        self._turn += 1
        setup = self.job.setup
        reported, curve = at_stations or (None, None)
        evidence = joined(reported, gathered(halo, scenes, news, setup.ensemble.size), scenes.sources)
        self.conclude(turn, evidence, curve, scenes)
        if self._turn < len(self.job.days):
            self.forecast(self._turn)
        return self

    def today(self, turn: int, places: slice = ALL) -> tuple[date, dict[str, Any]]:
        return self.job.days[turn], {name: values[turn, :, places] for name, values in self.weather.items()}

    def forecast(self, turn: int) -> None:
        raise NotImplementedError

    def conclude(self, turn: int, evidence: Evidence | None, curve: ErrorCurve | None, scenes: Scenes) -> None:
        raise NotImplementedError


class _BlockChain(_Chain):
    def __init__(self, job: Job, block: Block, ground: Ground, variables: tuple[str, ...]) -> None:
        self.run, self.variables = BlockRun.resumed(job, block, ground), variables
        super().__init__(job, ground)

    def forecast(self, turn: int) -> None:
        for strip, simulation in self.run.strips:
            simulation.forecast(*self.today(turn, strip))
        self.series.record(turn, self.run.open_loop_day(*self.today(turn)))
        predicted = {name: np.concatenate([own.predict(name) for _, own in self.run.strips]) for name in self.variables}
        self.published = Publication(self.run.ground.cells, predicted)

    def conclude(self, turn: int, evidence: Evidence | None, curve: ErrorCurve | None, scenes: Scenes) -> None:
        digest = evidence and self.job.setup.method.digest(evidence.with_own_memory())
        for strip, simulation in self.run.strips:
            self.series.record(turn, self.run.concluded(strip, simulation, Briefing(digest, curve), scenes), strip)

    def save(self) -> None:
        self.job.store.write_days(self.run.block, self.job.days[0], self.series)
        self.job.store.write_checkpoint(self.run.block, self.job.days[-1], self.run.state())


class _StationChain(_Chain):
    def __init__(self, job: Job, stations: Stations) -> None:
        self.run = StationRun(job, stations, job.store.read_checkpoint(ALL, job.days[0] - ONE_DAY))
        super().__init__(job, stations.ground)

    def forecast(self, turn: int) -> None:
        self.published = self.run.forecast(*self.today(turn)), self.run.curve

    def conclude(self, turn: int, evidence: Evidence | None, curve: ErrorCurve | None, scenes: Scenes) -> None:
        self.run.conclude(evidence, scenes)
        self.series.record(turn, self.run.summary())

    def save(self) -> None:
        write_stations(self.job, StationWindow({}, self.series, self.run.state()))
