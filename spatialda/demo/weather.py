"""Synthetic daily weather, with storms and cold spells of a plausible size."""

from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.arrays import Array
from spatialda.ensemble.noise import Noise
from spatialda.ensemble.settings import EnsembleSettings, Perturbation
from spatialda.grid.axes import Axes
from spatialda.grid.places import Places

SEED = 2012


def random_maps(axes: Axes, days: list[date], name: str, length_km: float, memory_days: float = 0) -> Array:
    """Return (day, row, column) noise of unit variance."""
    lat, lon = (values.ravel() for values in axes.lat_lon(*np.indices(axes.shape)))
    field = Perturbation(sd=1, length_km=length_km, memory_days=memory_days)
    noise = Noise(EnsembleSettings(size=1, perturb={name: field}), SEED, Places(lat, lon, 0 * lat), southern=False)
    return np.stack([noise.remembered(name, day).reshape(axes.shape) for day in days])


def weather(axes: Axes, days: list[date], annual_mean: Array, amplitude: Array, wetness: Array) -> xr.Dataset:
    """Make weather at sea level around a climate: °C, °C, and mm a day, each as a map."""
    season = -np.cos(2 * np.pi * (pd.DatetimeIndex(days).day_of_year.to_numpy() - 20) / 365)[:, None, None]
    storms = random_maps(axes, days, "storms", 500, 0.7)
    air = annual_mean + amplitude * season + 4 * random_maps(axes, days, "spells", 900, 4) + storms
    fields = {
        "pr": (wetness * 2.85 * np.maximum(storms - 0.1, 0), "mm d-1"),
        "tasmin": (air - 4.5, "degC"),
        "tasmax": (air + 4.5, "degC"),
    }
    data = {name: (("time", "lat", "lon"), v.astype(np.float32), {"units": u}) for name, (v, u) in fields.items()}
    return xr.Dataset(
        data | {"orog": (("lat", "lon"), np.zeros(axes.shape, np.float32), {"units": "m"})},
        {"time": pd.DatetimeIndex(days), "lat": axes.y, "lon": axes.x},
        {"title": "Synthetic weather"},
    )


def misjudged(truth: xr.Dataset, axes: Axes, length_km: float) -> xr.Dataset:
    """Return the weather as an analysis would have it: too dry and too warm, by regions."""
    day = [pd.Timestamp(truth.time[0].item()).date()]
    catch = 0.8 * np.exp(0.2 * random_maps(axes, day, "catch", length_km))
    warmth = 0.5 + 0.7 * random_maps(axes, day, "warmth", length_km)
    changes = {"pr": truth.pr * catch, "tasmin": truth.tasmin + warmth, "tasmax": truth.tasmax + warmth}
    return truth.assign({name: truth[name].copy(data=field.astype(np.float32)) for name, field in changes.items()})
