"""Synthetic ensembles as another model might write them."""

from contextlib import contextmanager

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter


def ensemble(lat=None, lon=None, size=12, seed=0):
    """Smooth SWE and soil layers in float64, with sea in one corner."""
    lat = 45 + 0.25 * np.arange(8) if lat is None else lat
    lon = 7 + 0.25 * np.arange(10) if lon is None else lon
    random, shape = np.random.default_rng(seed), (size, len(lat), len(lon))
    swe = 200 + 150 * gaussian_filter(random.standard_normal(shape), (0, 1.5, 1.5))
    swe[:, :2, :2] = np.nan
    soil = 270 + 0.02 * swe[:, None] + random.standard_normal((size, 3, *shape[1:]))
    variables = {
        "swe": (("member", "lat", "lon"), swe, {"units": "mm"}),
        "soil": (("member", "layer", "lat", "lon"), soil),
        "elevation": (("lat", "lon"), random.uniform(500, 2500, shape[1:])),
    }
    return xr.Dataset(variables, {"lat": lat, "lon": lon}, {"model": "synthetic"})


def stations(count=6, lat=(45.3, 46.7), lon=(7.3, 9.2), seed=1):
    random = np.random.default_rng(seed)
    ranges = {"lat": lat, "lon": lon, "value": (160, 260), "error": (5, 25), "elevation": (500, 2500)}
    return pd.DataFrame({name: random.uniform(*ends, count) for name, ends in ranges.items()})


def interpolated(field, table):
    """(observation, member) by SciPy, bilinear over valid cells."""
    at = {name: xr.DataArray(table[name].to_numpy(), dims="observation") for name in ("lat", "lon")}
    return (field.fillna(0).interp(at) / field.notnull().astype(float).interp(at)).transpose("observation", ...).values


@contextmanager
def nothing_computes():
    def refuse(*_, **__):
        raise AssertionError("a lazy call computed")

    with dask.config.set(scheduler=refuse):
        yield
