"""What `tune` finds on the Colorado winters 2014 and 2015, and its cost in full runs of the map. It takes minutes.

python -m benchmarks.tuning [TEMPLATE] [KEY=VALUE ...]
"""

import os
import sys
import tempfile
import time

import spatialda as sda
from benchmarks.networks_skill import COLORADO
from spatialda.calibrate.tuning import tune
from spatialda.io.shipped import shipped_file
from spatialda.pipeline import parse_overrides


def timed(action):
    """Return the result, and the seconds on the clock and of all processors, with those of child processes."""
    clock, processors = time.perf_counter(), sum(os.times()[:4])
    return action(), time.perf_counter() - clock, sum(os.times()[:4]) - processors


def main(template="mountain", *assignments):
    with tempfile.TemporaryDirectory() as folder:
        overrides = {
            "data": COLORADO,
            "period.start": "2013-10-01",
            "period.end": "2015-06-30",
            "output.store": f"{folder}/run.zarr",
        }
        pipeline = sda.Pipeline.load(shipped_file("pipelines", template), overrides | parse_overrides(assignments))
        tuning, *cost = timed(lambda: tune(pipeline))
        print(*tuning.report(), sep="\n")
        print("tune: {:.0f} s, {:.0f} s of processors".format(*cost), flush=True)
        _, *full = timed(lambda: sda.run(pipeline))
        print("a full run of the same period: {:.0f} s, {:.0f} s of processors".format(*full))
        print(f"tune costs {cost[0] / full[0]:.1f} full runs by the clock, {cost[1] / full[1]:.1f} by processor time")


if __name__ == "__main__":
    main(*sys.argv[1:])
