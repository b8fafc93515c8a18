"""Synthetic hourly weather, and short ways to open forcing."""

from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.dates import days_from
from spatialda.forcing.settings import ForcingSettings
from spatialda.forcing.weather import Forcing, Needs
from spatialda.grid.places import Places

DAILY = ("precipitation", "temperature_min", "temperature_max")
PHYSICAL = ("temperature", "precipitation", "shortwave", "longwave", "humidity", "wind_speed", "pressure")
_RANGES = {
    "tas": (-8, 4, "degC"),
    "pr": (0, 2, "mm"),
    "rsds": (0, 600, "W m-2"),
    "rlds": (200, 300, "W m-2"),
    "huss": (0.001, 0.002, "kg kg-1"),
    "sfcWind": (0, 9, "m s-1"),
    "ps": (790, 800, "hPa"),
}


def station(first="2020-01-01", days=4, hours=1, lat=46.0, lon=8.0, elevation=2000.0, seed=0):
    time = pd.date_range(first, periods=days * 24 // hours, freq=f"{hours}h")
    random = np.random.default_rng(seed)
    fields = {n: ("time", random.uniform(a, b, len(time)), {"units": units}) for n, (a, b, units) in _RANGES.items()}
    return xr.Dataset(fields, {"time": time, "lat": lat, "lon": lon, "elevation": elevation})


def gridded(first="2020-01-01", days=4, hours=1, seed=0, step=0.25):
    """7 × 8 cells whose first is at 45° N, 7° E."""
    time = pd.date_range(first, periods=days * 24 // hours, freq=f"{hours}h")
    random, dims = np.random.default_rng(seed), ("time", "lat", "lon")
    fields = {n: (dims, random.uniform(a, b, (len(time), 7, 8)), {"units": u}) for n, (a, b, u) in _RANGES.items()}
    fields["orog"] = dims[1:], random.uniform(1500, 2500, (7, 8)), {"units": "m"}
    return xr.Dataset(fields, {"time": time, "lat": 45 + step * np.arange(7), "lon": 7 + step * np.arange(8)})


def at(*places):
    """Each place is a latitude, a longitude and a height, which may be left out."""
    return Places(*np.array([(*place, np.nan)[:3] for place in places], float).T)


HERE = at((46, 8, 2000))


def january(first, last):
    return days_from(date(2020, 1, first), date(2020, 1, last))


def forcing(source, wanted=PHYSICAL, steps=None, optional=(), utc_offset=0.0, **settings):
    steps = steps or (24 if wanted is PHYSICAL else 1)
    return Forcing.open(ForcingSettings(path=source, **settings), Needs(wanted, optional, {}, steps, utc_offset))


def everything(opened, places=HERE):
    """Check and read all the days, with each variable flattened in time."""
    days = sorted(opened.days())
    assert opened.lacking(places, days) == {}
    return {name: values.reshape(-1, len(places)).squeeze() for name, values in opened.read(places, days).items()}
