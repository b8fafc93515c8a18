"""Where the time of a hemispheric LETKF day goes, on the synthetic twin and one worker.

Rescaling is left out, since its training is done once and not every day.
"""

import tempfile
import time
from datetime import date
from pathlib import Path
from sys import modules

from numba.core.dispatcher import Dispatcher

import spatialda as sda
from spatialda.demo import hemisphere


def timed_kernels():
    """Wrap each compiled function where a module of ours holds it, and return the growing list of times."""
    times = []

    def timed(function):
        def call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            times.append(time.perf_counter() - start)
            return result

        return call

    for module in [module for name, module in modules.items() if name.startswith("spatialda.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, Dispatcher):
                setattr(module, name, timed(value))
    return times


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = hemisphere.write_inputs(folder, winters=hemisphere.WINTERS[-1:])
        overrides = {"observations.0.rescale": None, "output.store": folder / "run.zarr"}
        sda.run(folder / "hemisphere.toml", overrides=overrides, until=date(2015, 12, 3))
        times, start = timed_kernels(), time.perf_counter()
        sda.run(folder / "hemisphere.toml", overrides=overrides, until=date(2016, 1, 4), workers=1)
        total, cells = time.perf_counter() - start, int(truth[0].count())
    print(f"{cells:,} cells, 24 members: {1e6 * total / 32 / cells:.1f} µs a cell and day")
    print(f"{sum(times) / total:.0%} of it is in compiled kernels")


if __name__ == "__main__":
    main()
