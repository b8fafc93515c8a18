"""Timing in draws: the time NumPy takes for one float32 normal per cell and member."""

import resource
import time

import numpy as np


def seconds(action, repeats=3):
    """Return the shortest of several runs, since other work on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def draw_seconds(cells, members):
    random = np.random.default_rng()
    return seconds(lambda: random.standard_normal((cells, members), dtype="float32"), 5)


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
