"""The two ways in which ECMWF's reanalyses accumulate, which their attributes do not tell apart.

An ERA5 amount covers the hour before its stamp. An ERA5-Land amount runs from 00 UTC.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from spatialda.arrays import Array, IntArray
from spatialda.forcing.clock import DAY, HOUR
from spatialda.forcing.settings import Accumulation
from spatialda.variables import tidy_units

_ACCUMULATED = {"tp": "m", "sf": "m", "ssrd": "j m-2", "strd": "j m-2"}
_BY_CLASS: dict[str, Accumulation] = {"ea": "hour", "l5": "since-midnight"}
_LAND_DEGREES = 0.1
_STEPS_PER_LOOK = 48
_TRACE = 1e-4  # metres of water


def is_accumulated(field: xr.DataArray) -> bool:
    units = tidy_units(str(field.attrs.get("units", "")).partition(" of water")[0])
    return field.attrs.get("GRIB_stepType") == "accum" or _ACCUMULATED.get(str(field.name)) == units


def ends_at_stamp(field: xr.DataArray) -> bool:
    return is_accumulated(field) or field.name in ("mn2t", "mx2t")


def accumulation(
    field: xr.DataArray, stamps: IntArray, cell_size: float | None, read: Callable[[slice], Array]
) -> Accumulation | None:
    """Go by the GRIB class, else by the saw-tooth in the values, else by the size of the cells."""
    if "GRIB_class" in field.attrs:
        return _BY_CLASS.get(field.attrs["GRIB_class"])
    for first in range(0, len(stamps) - 1, _STEPS_PER_LOOK):
        part = slice(first, first + _STEPS_PER_LOOK)
        if np.diff(stamps[part]).min(initial=DAY) > 6 * HOUR:
            break
        if found := _by_shape(read(part), stamps[part]):
            return found
    if cell_size is None:
        return None
    return "since-midnight" if abs(cell_size - _LAND_DEGREES) < 1e-3 else "hour"


def _by_shape(values: Array, stamps: IntArray) -> Accumulation | None:
    largest = np.nanmax(values, initial=0)
    if largest < _TRACE:
        return None
    day = (stamps - 1) // DAY
    same_day = day[1:] == day[:-1]
    if (np.diff(values, axis=0)[same_day] < -0.02 * largest).any():
        return "hour"
    # Hourly amounts seldom go six steps without one fall.
    return "since-midnight" if (values[:-1][same_day] > 0.1 * largest).sum(axis=0).max() >= 6 else None
