"""How time and memory grow: with ten times the cells, without snow, and with the days of a smoother.

Each case runs in a process of its own on one worker, so that its peak memory is its own. Inputs are synthetic.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import xarray as xr

import spatialda as sda
from benchmarks import quebec_day
from benchmarks.measure import peak_gb, seconds
from spatialda.grid.settings import GridSettings

DAYS = 32
QUEBEC = {"preset": "quebec"}


def quebec_run(grid, temperature=-2.0):
    with tempfile.TemporaryDirectory() as folder:
        sda.run(quebec_day.pipeline(f"{folder}/warm-up.zarr", QUEBEC | {"resolution": 0.5}, days=8))
        pipeline = quebec_day.pipeline(f"{folder}/run.zarr", grid, temperature, DAYS)
        time = seconds(lambda: sda.run(pipeline, workers=1), 1)
    cells = int(GridSettings(**grid).build().land.sum())
    return cells, time / cells, peak_gb(), cells * quebec_day.MEMBERS * 6 * 4 / 1e9


def smoother_run(days):
    with tempfile.TemporaryDirectory() as folder:
        base = quebec_day.pipeline(f"{folder}/run.zarr", days=days)
        like = base.forcing.path.pr
        cover = xr.DataArray(np.full(like.shape, 0.8, np.float32), like.coords, name="snow_cover", attrs={"units": "1"})
        pipeline = sda.Pipeline(
            grid={"bounds": [-77, 46, -71, 52], "resolution": 0.1},
            forcing=base.forcing,
            observations=[{"path": cover, "variable": "snow_cover"}],
            method={"name": "pbs"},
            output=base.output,
        )
        sda.run(pipeline, workers=1)
    return peak_gb()


def alone(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    cases = {"Quebec": (QUEBEC,), "10× cells": (QUEBEC | {"resolution": 0.1 / 10**0.5},), "snow-free": (QUEBEC, 45.0)}
    results = {name: alone(quebec_run, *arguments) for name, arguments in cases.items()}
    for name, (cells, time, peak, state) in results.items():
        relative = time / results["Quebec"][1]
        print(f"{name:<10} {cells:7,} cells  {relative:.2f}× the time a cell  peak {peak:.2f} GB  state {state:.2f} GB")
    for days in (64, 256):
        print(f"pbs with a scene on each of {days} days: peak {alone(smoother_run, days):.2f} GB")


if __name__ == "__main__":
    main()
