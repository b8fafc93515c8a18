"""Where a graph is computed."""

from collections.abc import Callable
from typing import Any

import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT

Graph = dict[Any, Any]
"""Dask tasks. Of those that are ready, the one listed first runs first."""
Compute = Callable[[Graph], object]


def threads(workers: int | None) -> Compute:
    def compute(graph: Graph) -> object:
        position = {key: index for index, key in enumerate(graph)}

        def longest_first(state: dict[str, Any]) -> None:
            state["ready"].sort(key=position.get, reverse=True)

        hooks = Callback(
            start_state=lambda _, state: longest_first(state),
            posttask=lambda _key, _result, _graph, state, _worker: longest_first(state),
        )
        callbacks = [hooks._callback, *Callback.active]
        return dask.threaded.get(graph, list(graph), num_workers=workers or CPU_COUNT, callbacks=callbacks)

    return compute
