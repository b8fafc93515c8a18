"""How time and memory grow: with ten times the cells, without snow, under a memory limit, with a smoother's days, and
with two million cells.

    python -m benchmarks.scale [millions]        (the last case alone)

Each case runs in a process of its own, so that its peak memory is its own. Inputs are synthetic.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import spatialda as sda
from benchmarks import quebec_day
from benchmarks.measure import peak_gb, seconds
from spatialda.arrays import fingerprint
from spatialda.grid.settings import GridSettings

DAYS = 32
GRIDDED_DAYS, GRIDDED_MEMBERS = 3, 1000
QUEBEC = {"preset": "quebec"}
TENFOLD = QUEBEC | {"resolution": 0.1 / 10**0.5}
HUNDREDFOLD = QUEBEC | {"resolution": 0.01}
MASKED_DAYS, WORKER_GB = 8, 2


@dataclass
class Cost:
    seconds: float
    peak_gb: float
    maps: str
    """Their hash."""


def cell_count(grid):
    return int(GridSettings(**grid).build().land.sum())


def state_gb(grid, members=quebec_day.MEMBERS):
    """Five fields and the weights. The default noise of the gridded case adds two parameters to that."""
    return cell_count(grid) * members * 6 * 4 / 1e9


def everywhere(value, name, units, **coords):
    values = np.full([len(axis) for axis in coords.values()], value, np.float32)
    return xr.DataArray(values, coords, name=name, attrs={"units": units})


def with_stations(store, grid, snowy=True):
    return dict(quebec_day.pipeline(store, grid, DAYS, snowy))


def with_scenes(store, grid):
    """An LETKF with a daily product that sees every cell."""
    settings, axes = dict(quebec_day.pipeline(store, grid, GRIDDED_DAYS)), GridSettings(**grid).build().axes
    swe = everywhere(90, "swe", "mm", time=settings["forcing"].path.time, lat=axes.y, lon=axes.x)
    method = {"name": "letkf", "localization_km": 3, "max_observations": 9}
    return settings | {"observations": [{"path": swe}], "method": method, "ensemble": {"size": GRIDDED_MEMBERS}}


def cost(build, grid, *arguments, limit_gb=None):
    """Dask ends a worker that reaches 95 % of its limit, so a run that finishes has kept to it."""
    with tempfile.TemporaryDirectory() as folder:
        warm_up = sda.Pipeline(**build(f"{folder}/warm-up.zarr", QUEBEC | {"resolution": 0.5}, *arguments))
        sda.run(warm_up)
        cluster = limit_gb and {"kind": "local", "memory_gb": limit_gb}
        pipeline = sda.Pipeline(**build(f"{folder}/run.zarr", grid, *arguments) | {"cluster": cluster})
        time, peak = seconds(lambda: sda.run(pipeline, workers=1), 1), peak_gb()
        maps = sda.open_run(f"{folder}/run.zarr").maps
        return Cost(time, peak, "".join(fingerprint(maps[name].to_numpy()) for name in sorted(maps)))


def smoother_peak_gb(days):
    with tempfile.TemporaryDirectory() as folder:
        base = quebec_day.pipeline(f"{folder}/run.zarr", days=days)
        weather = base.forcing.path
        cover = everywhere(0.8, "snow_cover", "1", time=weather.time, lat=weather.lat, lon=weather.lon)
        pipeline = sda.Pipeline(
            grid={"bounds": [-77, 46, -71, 52], "resolution": 0.1},
            forcing=base.forcing,
            observations=[{"path": cover, "variable": "snow_cover"}],
            method={"name": "pbs"},
            output=base.output,
        )
        sda.run(pipeline, workers=1)
    return peak_gb()


def write_masked(folder, grid):
    """Write an LETKF of 24 members, with 100 stations and a snow mask on the grid's own cells, both daily."""
    base, axes = quebec_day.pipeline("unused.zarr", days=MASKED_DAYS), GridSettings(**grid).axes()
    (folder := Path(folder)).mkdir()
    base.forcing.path.to_netcdf(folder / "forcing.nc")
    base.observations[0].path.to_csv(folder / "stations.csv", index=False)
    for number, day in enumerate(base.forcing.path.indexes["time"]):
        cover = everywhere(1, "snow_cover", "1", time=[day], lat=axes.y, lon=axes.x)
        cover = cover.where(cover.lat > 46, 0).where(np.sin(cover.lon + number) < 0.5)  # a bare south, and clouds
        cover.to_netcdf(folder / f"mask{day:%Y%m%d}.nc", encoding={"snow_cover": {"zlib": True}})
    mask = {"path": f"{folder}/mask%Y%m%d.nc", "variable": "snow_cover", "role": "mask"}
    return sda.Pipeline(
        grid=grid,
        forcing={"path": folder / "forcing.nc"},
        ensemble={"size": 24},
        observations=[{"path": folder / "stations.csv"}, mask],
        method={"name": "letkf"},
        output={"store": folder / "run.zarr"},
    )


def on_two_workers(warm_up, pipeline):
    """Return the seconds, and the peak GB of the client with its scheduler and of the larger worker."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": WORKER_GB * 10**9}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        sda.run(warm_up, scheduler=client)
        time = seconds(lambda: sda.run(pipeline, scheduler=client), 1)
        return time, peak_gb(), max(client.run(peak_gb).values())


def millions():
    per_cell = []
    for grid in TENFOLD, HUNDREDFOLD:
        with tempfile.TemporaryDirectory() as folder:
            warm_up = alone(write_masked, f"{folder}/warm-up", QUEBEC)
            time, client, worker = alone(on_two_workers, warm_up, alone(write_masked, f"{folder}/run", grid))
        per_cell.append(time / (cells := alone(cell_count, grid)))
        print(
            f"{cells:9,} cells, letkf with stations and a daily mask, two workers of {WORKER_GB} GB: {time:.0f} s, "
            f"{per_cell[-1] / per_cell[0]:.2f}× the time a cell; peak of the client {client:.2f} GB, "
            f"of a worker {worker:.2f} GB",
            flush=True,
        )


def alone(function, *arguments, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def main():
    cases = {"Quebec": (QUEBEC,), "10× cells": (TENFOLD,), "10× snow-free": (TENFOLD, False)}
    costs = {name: alone(cost, with_stations, *arguments) for name, arguments in cases.items()}
    for name, (grid, *_) in cases.items():
        relative = costs[name].seconds / cell_count(grid) / (costs["Quebec"].seconds / cell_count(QUEBEC))
        memory = f"peak {costs[name].peak_gb:.2f} GB  state {state_gb(grid):.2f} GB"
        print(f"{name:<13} {cell_count(grid):7,} cells  {relative:.2f}× the time a cell  {memory}", flush=True)
    for build, free, quarter in (
        (with_stations, costs["10× cells"], state_gb(TENFOLD) / 4),
        (with_scenes, alone(cost, with_scenes, TENFOLD), state_gb(TENFOLD, GRIDDED_MEMBERS) / 4),
    ):
        limited = alone(cost, build, TENFOLD, limit_gb=quarter)
        verdict = "the same" if limited.maps == free.maps else "OTHER"
        print(
            f"10× cells {build.__name__}, peak {free.peak_gb:.2f} GB; with a worker limited to {quarter:.2f} GB: "
            f"{limited.seconds / free.seconds:.1f}× the time, {verdict} maps",
            flush=True,
        )
    for days in (64, 256):
        print(f"pbs with a scene on each of {days} days: peak {alone(smoother_peak_gb, days):.2f} GB")
    millions()


if __name__ == "__main__":
    millions() if sys.argv[1:] == ["millions"] else main()
