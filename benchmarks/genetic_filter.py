"""The genetic particle filter at the six reference sites, on the days that it did not assimilate.

    python -m benchmarks.genetic_filter [quick]

`quick` runs the shipped pipeline once at each site. Otherwise every resampler and cadence runs with three seeds.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import pandas as pd

import spatialda as sda
from spatialda.io.shipped import shipped_file

SITES = sorted((Path(__file__).parents[2] / "shared" / "data" / "sites").glob("*/"))
RESAMPLERS = {
    "genetic": {},
    "multinomial": {"method.resampler": "multinomial"},
    "systematic": {"method.resampler": "systematic"},
    "genetic, printed crossover": {"method.crossover": "paper"},
}
SHIPPED = ("genetic", 5, 1)


def scored(case):
    site, resampler, days, seed = case
    with tempfile.TemporaryDirectory() as folder:
        overrides = {
            "data": site,
            "seed": seed,
            "observations.0.every_days": days,
            "output.store": f"{folder}/run.zarr",
        }
        run = sda.run(shipped_file("pipelines", "site-genetic-pf"), overrides=overrides | RESAMPLERS[resampler])
        scores = run.scores("snow_depth", against="skipped")
    labels = {"site": site.name, "resampler": resampler, "days": days, "seed": seed}
    return labels | dict(scores.loc["analysis", ["kge", "rmse", "crpss"]]) | {"open loop": scores.rmse["open_loop"]}


def main(quick=None):
    settings = [
        *product(list(RESAMPLERS)[:3], (5, 20), (1, 2, 3)),
        *product(list(RESAMPLERS)[3:], [5], (1, 2, 3)),
    ]
    with ProcessPoolExecutor() as pool:
        cases = [(site, *setting) for setting in ([SHIPPED] if quick else settings) for site in SITES]
        table = pd.DataFrame(pool.map(scored, cases)).set_index(["resampler", "days", "seed", "site"]).sort_index()
    print(table.loc[SHIPPED].round(3), table.groupby(["resampler", "days"]).mean().round(3), sep="\n\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
