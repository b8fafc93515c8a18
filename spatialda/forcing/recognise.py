"""Which variable of a file is which, and in what units."""

from dataclasses import dataclass

import xarray as xr

from spatialda.forcing.settings import Override
from spatialda.variables import VARIABLES, Conversion, tidy_units

_USUAL_NAMES = {
    "precipitation": ("precipitation", "pr", "prcp", "precip", "tp", "precipitation_flux"),
    "temperature_min": ("temperature_min", "tasmin", "tmin", "tmmn", "mn2t"),
    "temperature_max": ("temperature_max", "tasmax", "tmax", "tmmx", "mx2t"),
}
_CF = {
    "precipitation": (("precipitation_flux", "precipitation_amount", "lwe_precipitation_rate"), ""),
    "temperature_min": (("air_temperature",), "minimum"),
    "temperature_max": (("air_temperature",), "maximum"),
}


@dataclass(frozen=True)
class Stored:
    """A variable as one file holds it."""

    name: str
    units: str
    conversion: Conversion


def find(dataset: xr.Dataset, variable: str, override: Override, origin: str) -> Stored | None:
    """Return how the file holds `variable`, or None if it does not."""
    name = override.name or _name_of(dataset, variable)
    if name is None or name not in dataset:
        return None
    units = override.units or dataset[name].attrs.get("units", "")
    return Stored(name, units, conversion(dataset[name], variable, override, origin))


def conversion(field: xr.DataArray, variable: str, override: Override, origin: str) -> Conversion:
    units = override.units or field.attrs.get("units")
    if variable == "precipitation" and tidy_units(str(units)) in VARIABLES["swe"].accepts:
        units = f"{units} d-1"  # a total over the day
    remedy = f"Set forcing.variables.{variable}.units."
    return VARIABLES[variable].conversion(units, f"{origin}: {field.name}", remedy)


def _name_of(dataset: xr.Dataset, variable: str) -> str | None:
    standard_names, method = _CF[variable]
    for name in map(str, dataset.data_vars):
        if name.lower() in _USUAL_NAMES[variable]:
            return name
    for key, field in dataset.data_vars.items():
        if field.attrs.get("standard_name") in standard_names and method in field.attrs.get("cell_methods", ""):
            return str(key)
    return None
