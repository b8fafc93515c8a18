"""The cost of a whole simulated day on the Quebec grid, with 500 particles and snow everywhere.

It times `sda.run` from the pipeline to the last commit: three noise fields, the model, statistics
and quantiles, a weekly analysis of 100 sites with sorting, maps and checkpoints. Inputs are synthetic.
"""

import tempfile
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import spatialda as sda
from benchmarks.measure import draw_seconds, peak_gb, seconds, two_core_gain
from spatialda.dates import days_from
from spatialda.demo.quebec import FORCING_GRID
from spatialda.demo.weather import weather
from spatialda.grid.settings import GridSettings
from tests import twins

MEMBERS, SITES, DAYS, ROUNDS = 500, 100, 96, 6
START = date(2011, 12, 1)


def pipeline(store, grid=None, days=DAYS, snowy=True):
    """Unless it is `snowy`, it rains on warm ground and the sites report no snow."""
    grid, temperature = grid or {"preset": "quebec"}, -2.0 if snowy else 45.0
    dates = days_from(START, START + timedelta(days=days - 1))
    forcing = weather(FORCING_GRID, dates, np.array(temperature), np.array(12.0), np.array(3.0))
    forcing["pr"].values[0] += 80
    cells = GridSettings(**grid).build().places()
    sites = cells[np.random.default_rng(1).choice(len(cells), SITES, replace=False)]
    table = pd.DataFrame({"station": range(SITES), "lat": sites.lat, "lon": sites.lon, "elevation": sites.elevation})
    reports = {"date": pd.to_datetime(dates), "swe_mm": snowy * (100 + 3 * np.arange(days))}
    table = table.merge(pd.DataFrame(reports), how="cross")
    perturb = {
        "precipitation": {"kind": "lognormal", "sd": 0.5},
        "temperature": {"kind": "normal", "sd": 1.5},
        "swe": {"kind": "uniform-factor", "half_width": 0.02},
    }
    return sda.Pipeline(
        grid=grid,
        forcing={"path": forcing},
        ensemble={"size": MEMBERS, "perturb": perturb},
        observations=[{"path": table, "every_days": 7}],
        method={"name": "spatial-pf", "reorder": "sort"},
        output={"store": store},
    )


def numpy_week(cells):
    """The same week in plain NumPy. Its noise is not even correlated in space, and it writes nothing."""
    random, shape = np.random.default_rng(1), (len(cells), MEMBERS)
    state = [np.full(shape, value, np.float32) for value in (100, 0.4, -2, 0, 0.7)]
    noise = [np.zeros(shape, np.float32) for _ in range(3)]
    weight = np.full(shape, 1 / MEMBERS, np.float32)
    for day in range(7):
        noise = [0.95 * old + 0.31 * random.standard_normal(shape, np.float32) for old in noise]
        state, runoff = twins.hydrotel_day(state, 3 * np.exp(noise[0] / 2), noise[1] - 12, noise[1] - 3, 0.4)
        state[:4] = [field * (1 + 0.01 * noise[2]) for field in state[:4]]
        if day == 6:
            distance = twins.great_circle_km(
                cells.lat[:, None], cells.lon[:, None], cells.lat[:SITES], cells.lon[:SITES]
            )
            fit = twins.likelihood(np.full(SITES, 120.0), np.full(SITES, 5.0), state[0][:SITES])
            parents = twins.systematic_parents(twins.inverse_distance_weights(weight, distance, fit), 0.5)
            parents = np.take_along_axis(parents, np.argsort(np.take_along_axis(state[0], parents, 1), axis=1), 1)
            state = [np.take_along_axis(field, parents, 1) for field in state]
        means = [(weight * field).sum(axis=1, keepdims=True) for field in (*state[:2], runoff, state[0] > 1)]
        for field, mean in zip(state[:2], means, strict=False):
            np.sqrt((weight * (field - mean) ** 2).sum(axis=1))
        twins.weighted_quantiles(state[0], weight, (0.05, 0.25, 0.5, 0.75, 0.95))


def run_seconds(**where):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(partial(sda.run, pipeline(f"{folder}/quebec.zarr"), **where), 1)


def distributed_seconds():
    """On two processes that are already running."""
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        return min(run_seconds(scheduler=client) for _ in range(2))


def main():
    cells = GridSettings(preset="quebec").build().places()
    with tempfile.TemporaryDirectory() as folder:
        covered = sda.run(pipeline(f"{folder}/warm-up.zarr", days=9)).maps.snow_cover.mean().compute()
    rounds = np.array([[run_seconds(workers=1), run_seconds(workers=2), two_core_gain()] for _ in range(ROUNDS)])
    one, two = rounds[:, :2].min(axis=0) / DAYS
    memory, draw = peak_gb(), draw_seconds(len(cells), MEMBERS)
    print(f"{len(cells):,} cells, {covered:.0%} snow-covered, {MEMBERS} particles; a draw is {1e3 * draw:.0f} ms")
    print(f"one worker    {one / draw:5.2f} draws a day")
    print(f"two workers   {two / draw:5.2f} draws a day, {one / two:.2f}× faster")
    for name, gains in {"round by round": rounds[:, 0] / rounds[:, 1], "the machine's own": rounds[:, 2]}.items():
        print(f"              {name}: median {np.median(gains):.2f}×, from {gains.min():.2f} to {gains.max():.2f}")
    share = np.median(rounds[:, 0] / rounds[:, 1] / rounds[:, 2])
    print(f"              the former over the latter: median {share:.2f}")
    print(f"two processes {distributed_seconds() / DAYS / draw:5.2f} draws a day")
    print(f"peak memory   {memory:5.2f} GB")
    print(f"plain NumPy   {seconds(lambda: numpy_week(cells), 1) / 7 / draw:5.2f} draws a day")


if __name__ == "__main__":
    main()
