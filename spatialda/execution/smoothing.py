"""A window under a smoother: a water year, which the stations and then each block run again after each update."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatialda.arrays import IntArray
from spatialda.cycle.days import ALL, Day, run_days, side_by_side, unobserved, with_scenes, with_weather
from spatialda.cycle.setup import StaticFields
from spatialda.cycle.simulation import OPEN_LOOP, Simulation
from spatialda.cycle.smoothing import PRIOR, Pass, ScreeningPass, SiteSums, StationPass, open_water_year, peak_days
from spatialda.cycle.stations import Stations
from spatialda.execution.filtering import StationWindow, write_stations
from spatialda.execution.job import Job
from spatialda.execution.scenes import SceneTasks
from spatialda.execution.scheduler import Graph
from spatialda.grid.domain import Block
from spatialda.methods.smoothers.base import Smoother
from spatialda.observations.imagery import Scenes
from spatialda.planning.schedule import chunks

WARNING = "warning"
"""The key of what the smoother has to tell the user, if anything. A worker's own log would not reach them."""


@dataclass(frozen=True)
class _SmoothedStations:
    sums: Sequence[SiteSums | None]
    """For each update."""
    collapse: IntArray
    """As `Pass.update` counts it."""


def smoothing_graph(
    job: Job, method: Smoother, blocks: list[tuple[Block, StaticFields]], stations: Stations, scenes: SceneTasks
) -> Graph:
    graph: Graph = {
        ("block", index): (partial(_smooth_block, job, block, static), "sums", scenes.at(index, static))
        for index, (block, static) in enumerate(blocks)
    }
    return graph | {
        "sums": (partial(_smooth_stations, job, method.updates, stations), scenes.at("stations", stations.static)),
        WARNING: (partial(_warning, method), "sums", list(graph)),
    }


def _smooth_block(
    job: Job, block: Block, static: StaticFields, stations: _SmoothedStations, scenes: Sequence[list[Scenes]]
) -> IntArray:
    year = with_scenes(unobserved(job.days), scenes)
    members = job.block(block, static, job.saved(block))
    peak_day = _peak_days(job, members.open_loop.copy(), year)
    for _, simulation in members.strips:
        open_water_year(simulation, job.days[0])
    for turn, sites in enumerate(stations.sums):
        passes = [(strip, Pass(simulation.copy(), peak_day[strip])) for strip, simulation in members.strips]
        for own, days in _chunks(job, year):
            weather = job.forcing.read(static.places, own.days)
            maps = [run_days(each, with_weather(days, weather, strip)) for strip, each in passes]
            if turn == 0:
                job.store.write_days(block, own.days[0], side_by_side(maps))
        collapse = np.sum([passes.pop(0)[1].update(simulation, sites) for _, simulation in members.strips], axis=0)
    for own, days in _chunks(job, year):
        weather = job.forcing.read(static.places, own.days)
        final = members.joined([members.run_strip(n, days, weather) for n in range(len(members.strips))], days)
        del final[PRIOR]
        job.store.write_days(block, own.days[0], final | members.run_open_loop(own.days, weather))
    job.store.write_checkpoint(block, job.days[-1], members.state())
    return collapse


def _smooth_stations(job: Job, updates: int, stations: Stations, scenes: Sequence[list[Scenes]]) -> _SmoothedStations:
    if not len(stations.static):
        return _SmoothedStations([None] * updates, np.zeros(2, int))
    saved, places, year = job.saved(ALL), stations.static.places, with_scenes(unobserved(job.days), scenes)
    prior, posterior = job.stations(stations, deepcopy(saved)), job.stations(stations, saved)
    members, peak_day = posterior.assimilating, _peak_days(job, prior.simulations[OPEN_LOOP].copy(), year)
    for simulation in prior.assimilating, members:
        open_water_year(simulation, job.days[0])
    first = ScreeningPass(prior, peak_day)
    compared = [run_days(first, job.weather_at(places, days)) for _, days in _chunks(job, year)]
    sums = [first.site_sums()]
    collapse = first.update(members, sums[-1])
    while len(sums) < updates:
        later = StationPass(members.copy(), peak_day, posterior.by_name, first.reports)
        for _, days in _chunks(job, year):
            run_days(later, job.weather_at(places, days))
        sums.append(later.site_sums())
        collapse = later.update(members, sums[-1])
    for (own, days), of_prior in zip(_chunks(job, year), compared, strict=True):
        series = run_days(posterior, job.weather_at(places, days))
        write_stations(own, StationWindow(series | of_prior, posterior.state()))
    return _SmoothedStations(sums, collapse)


def _warning(method: Smoother, stations: _SmoothedStations, blocks: Sequence[IntArray]) -> str | None:
    return method.warning(*map(int, sum(blocks, stations.collapse)))


def _peak_days(job: Job, open_loop: Simulation, year: Sequence[Day]) -> IntArray:
    """Only scenes need them."""
    needed = _chunks(job, year) if any(day.scenes.seen for day in year) else ()
    days = (job.weather_at(open_loop.static.places, unobserved(own.days)) for own, _ in needed)
    return peak_days(open_loop, job.days[0], days)


def _chunks(job: Job, year: Sequence[Day]) -> Iterator[tuple[Job, Sequence[Day]]]:
    """Yield the water year one chunk of the store at a time."""
    for dates in chunks(job.store.manifest.record.start, job.days):
        yield replace(job, days=dates), year[(dates[0] - job.days[0]).days :][: len(dates)]
