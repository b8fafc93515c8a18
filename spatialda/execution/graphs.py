"""The Dask graph of a window."""

from functools import partial

from spatialda.cycle.days import ALL
from spatialda.cycle.setup import StaticFields
from spatialda.cycle.stations import Stations
from spatialda.execution.exchange import exchange_graph
from spatialda.execution.filtering import filtering_graph
from spatialda.execution.job import Job
from spatialda.execution.scenes import SceneTasks
from spatialda.execution.scheduler import Graph
from spatialda.execution.smoothing import smoothing_graph
from spatialda.grid.domain import Block
from spatialda.methods.smoothers.base import Smoother
from spatialda.planning.footprint import whole_bytes
from spatialda.planning.plan import Plan
from spatialda.store.access import Part


def window_graph(plan: Plan, job: Job, shares_memory: bool) -> Graph:
    """Where all tasks share one memory, workers can share a block."""
    scenes, stations = SceneTasks(plan.imagery, job.days, job.store), plan.stations.during(job.days)
    if plan.exchange is not None:
        graph = exchange_graph(job, plan.exchange, plan.blocks, stations, scenes, whole_bytes(plan))
    elif isinstance(job.setup.method, Smoother):
        graph = smoothing_graph(job, job.setup.method, plan.blocks, stations, scenes)
    else:
        graph = filtering_graph(job, plan.blocks, stations, scenes, shares_memory)
    return scenes.graph | graph


def blank_graph(plan: Plan, job: Job) -> Graph:
    every = parts(plan.blocks, ALL, plan.stations)
    return {("blank", i): (partial(job.write_blank_days, part, len(static)),) for i, part, static in every}


def parts(
    blocks: list[tuple[Block, StaticFields]], which: slice, stations: Stations
) -> list[tuple[int, Part, StaticFields]]:
    """Number some blocks and, unless it is empty, a range of the stations."""
    every: list[tuple[Part, StaticFields]] = [*blocks, (which, stations.static[which])]
    return [(index, part, static) for index, (part, static) in enumerate(every) if len(static)]
