"""Computing a graph with `dask.distributed`.

Only the values of a graph's last tasks come back. Large constants are sent once, and stay for as long as graphs use
them. Tasks that share state in memory are kept on one worker.
"""

import logging
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from io import BytesIO
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError
from numcodecs import LZ4

from spatialda.cycle.gridded_operator import Halo
from spatialda.cycle.setup import StaticFields
from spatialda.errors import SpatialdaError, TryLater
from spatialda.execution.memory import prepare_worker
from spatialda.execution.scheduler import Graph, StateReused, final_keys, shared_state
from spatialda.store.manifest import Manifest

log = logging.getLogger(__name__)

_LARGE_BYTES = 2**16
_SECONDS_BETWEEN_LOOKS = 1.0
_STALLED_SECONDS = 30.0
_MORE_MEMORY = "Give each more, or start a store with a smaller grid.tile."


class Remote:
    """A `Compute`."""

    def __init__(self, client: Client, wait_minutes: float) -> None:
        self._client, self._wait_minutes = client, wait_minutes
        self._sent: dict[int, tuple[Any, Future]] = {}
        """By `id`, with the object itself, which keeps its `id` from being used again."""

    def __call__(self, graph: Graph) -> dict[Any, Any]:
        with self.scheduler_may_go():
            return self._computed(graph)

    @contextmanager
    def scheduler_may_go(self) -> Iterator[None]:
        """A client without a scheduler fails in many ways, depending on what it was doing."""
        try:
            yield
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise TryLater("The Dask scheduler was lost. Every committed day is safe: run again.") from error
            raise

    def _computed(self, graph: Graph) -> dict[Any, Any]:
        threads, token = self.wait_for_workers(), uuid4().hex
        names = {key: _renamed(key, token) for key in graph}
        homes = {names[key]: [threads[n % len(threads)]] for key in graph if (n := shared_state(key)) is not None}
        earlier, self._sent = self._sent, {}
        tasks = {names[key]: self._task(task, names, earlier) for key, task in graph.items()}
        layer = MaterializedLayer(tasks, annotations={"workers": homes.get} if homes else None)
        keys, needed = final_keys(graph), {home for (home,) in homes.values()}
        whole = HighLevelGraph({token: layer}, {token: set()})
        futures = self._client.get(whole, [names[key] for key in keys], sync=False)
        try:
            self._watch(futures, needed)
            return dict(zip(keys, self._client.gather(futures), strict=True))
        except KilledWorker as error:
            raise SpatialdaError(
                f"Several workers died on the same task, most likely for lack of memory. {_MORE_MEMORY}"
            ) from error
        finally:
            with suppress(OSError, RuntimeError):  # the scheduler may be what failed
                self._client.cancel([future for future in futures if not future.done()])

    def wait_for_workers(self) -> list[str]:
        """Return a worker's address for each thread, with the workers taking turns."""
        deadline, said = time.monotonic() + 60 * self._wait_minutes, False
        while not (workers := self._client.nthreads()):
            if time.monotonic() > deadline:
                raise TryLater(f"No worker has come in {self._wait_minutes:g} minutes. Look at the cluster's queue.")
            if not said:
                log.info("Waiting for workers.")
            said = True
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        return [name for turn in range(max(workers.values())) for name in sorted(workers) if turn < workers[name]]

    def _watch(self, futures: list[Future], needed: set[str]) -> None:
        """Wait for all tasks or for one failure. Dask would wait for ever for a worker that holds state."""
        looked = lively = time.monotonic()
        while futures := [future for future in futures if future.status != "finished"]:
            for future in futures:
                if future.status in ("error", "cancelled"):
                    future.result()
            time.sleep(_SECONDS_BETWEEN_LOOKS / 50)
            if time.monotonic() - looked > _SECONDS_BETWEEN_LOOKS:
                if not needed <= self._client.nthreads().keys():
                    raise StateReused
                self.wait_for_workers()
                looked = time.monotonic()
                if not self._is_stalled(needed):
                    lively = looked
                elif looked - lively > _STALLED_SECONDS:
                    raise SpatialdaError(f"Dask has paused the workers for lack of memory. {_MORE_MEMORY}")

    def _is_stalled(self, needed: set[str]) -> bool:
        """A worker near its memory limit takes no task. If none is running, nothing will ever free that memory."""
        workers = self._client.run_on_scheduler(_paused_workers)
        stuck = {name for name, is_paused in workers.items() if is_paused}
        return bool(stuck) and (len(stuck) == len(workers) or bool(stuck & needed))

    def _task(self, task: Any, names: dict[Any, Any], earlier: dict[int, tuple[Any, Future]]) -> Any:
        if not isinstance(task, tuple):
            return task
        function, *arguments = task
        packer = _Packer(file := BytesIO())
        packer.dump(function)
        for number, constant in packer.constants.items():
            if number not in self._sent:
                self._sent[number] = earlier.get(number) or (constant, self._send(constant))
        constants = [self._sent[number][1] for number in packer.constants]
        inputs = ([names[key] for key in each] if isinstance(each, list) else names.get(each) for each in arguments)
        return (partial(_run, file.getvalue(), tuple(packer.constants)), constants, *inputs)

    def _send(self, constant: Any) -> Future:
        """As a task, so that the scheduler can make it again when its worker dies.

        The scheduler keeps that task, and often lives in the client. Static fields are mostly uniform, and pack well.
        """
        return self._client.submit(_unpacked, LZ4().encode(cloudpickle.dumps(constant)), key=f"constant-{uuid4().hex}")


class _Packer(cloudpickle.Pickler):
    """Pickles a task's function without the large constants inside it."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.constants: dict[int, Any] = {}

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, StaticFields | Halo | Manifest) or (
            isinstance(obj, np.ndarray) and obj.nbytes > _LARGE_BYTES
        ):
            self.constants[id(obj)] = obj
            return id(obj)
        return None


def _unpacked(constant: bytes) -> Any:
    return pickle.loads(LZ4().decode(constant))


def _run(packed: bytes, numbers: tuple[int, ...], constants: list[Any], *inputs: Any) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return constants[numbers.index(number)]

    prepare_worker()
    return Unpacker(BytesIO(packed)).load()(*inputs)


def _paused_workers(dask_scheduler: Any) -> dict[str, bool]:
    workers = dask_scheduler.workers
    return {name: worker.status.name == "paused" and not worker.executing for name, worker in workers.items()}


def _renamed(key: Any, token: str) -> Any:
    """A scheduler takes tasks with one name to be the same, across windows and across runs."""
    name, *rest = key if isinstance(key, tuple) else (key,)
    return (f"{name}-{token}", *rest) if rest else f"{name}-{token}"
