"""The memory of the process that runs a task."""

import ctypes
import gc
import platform
from functools import cache

import psutil

from spatialda.io.machine import memory_bytes
from spatialda.planning.footprint import Room

_TOO_LITTLE_TO_MATTER = 2**26
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


@cache
def prepare_worker() -> None:
    """Spare a Dask worker two costs of its memory management.

    Near its limit it collects garbage again and again, and would search the imported libraries each time. And it hands
    all freed memory back at once, so that every strip would pay for fresh pages.
    """
    gc.freeze()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 6 * 2**20)
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 24 * 2**20)


def this_machine(workers: int) -> Room:
    return Room(memory_bytes(), workers, "this machine or container", "Run it where there is more", "--workers")


def has_room(whole_bytes: int) -> bool:
    """Whether this process can keep another part of a whole. Half of its limit is left for the parts at work."""
    if whole_bytes < _TOO_LITTLE_TO_MATTER:
        return True
    machine = psutil.virtual_memory()
    return bool(psutil.Process().memory_info().rss < _limit() / 2 and machine.available > machine.total / 4)


def _limit() -> int:
    """That of the Dask worker, or else of the container, the job or the machine."""
    from distributed import get_worker, system

    try:
        return get_worker().memory_manager.memory_limit or system.MEMORY_LIMIT
    except ValueError:  # a plain thread
        return system.MEMORY_LIMIT
