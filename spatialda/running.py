"""Starting a run from Python."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spatialda.cycle.plan import make_plan
from spatialda.cycle.runner import execute
from spatialda.cycle.scheduler import threads
from spatialda.dates import DateLike, as_date
from spatialda.errors import InputError
from spatialda.pipeline import Cluster, Pipeline
from spatialda.results import Run
from spatialda.store import lock
from spatialda.store.files import Files

if TYPE_CHECKING:
    from distributed import Client


def run(
    pipeline: Pipeline | str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    until: DateLike | None = None,
    replay_from: DateLike | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    overwrite: bool = False,
) -> Run:
    """Start or resume a run, and return it.

    `overrides` changes keys of a pipeline file, as in `{"ensemble.size": 100}`. `until` stops early,
    `replay_from` runs days again, and `overwrite` deletes the store first. `scheduler` is the address of a
    Dask scheduler, or a `Client`. Wrong input raises `InputError` before the store is touched. `TryLater`
    means that the store is locked, or that the forcing ends too soon and all of it has been committed.
    """
    if not isinstance(pipeline, Pipeline):
        pipeline = Pipeline.load(pipeline, overrides)
    elif overrides:
        raise InputError("overrides change a pipeline file. Build the Pipeline with those values instead.")
    last, first = (None if day is None else as_date(day) for day in (until, replay_from))
    if lock.is_held(files := Files.at(pipeline.output.store)):
        raise lock.busy(files)
    plan = make_plan(pipeline, last, first, overwrite)
    if (scheduler or pipeline.cluster) and plan.windows:
        from spatialda.cycle.clusters import on_cluster

        with on_cluster(scheduler, pipeline.cluster or Cluster(), workers) as compute:
            execute(plan, compute, overwrite)
    else:
        execute(plan, threads(workers), overwrite)
    return Run(pipeline.output.store)
