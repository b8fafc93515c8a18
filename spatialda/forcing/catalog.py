"""An index of the forcing: which file holds which variable on which day."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.arrays import Float32Array
from spatialda.errors import InputError
from spatialda.forcing import recognise
from spatialda.forcing.settings import ForcingSettings, Override
from spatialda.grid.axes import Axes, axes_of, spatial_dims
from spatialda.grid.rasters import opened
from spatialda.grid.settings import ELEVATION_NAMES
from spatialda.locations import matching_files
from spatialda.settings import label
from spatialda.variables import VARIABLES

Window = tuple[slice, slice]


@dataclass(frozen=True)
class ForcingFile:
    source: Any
    variables: Mapping[str, recognise.Stored]
    days: Mapping[date, int]
    """The position of each day along the file's time axis."""

    def read(self, days: list[date], window: Window) -> dict[str, Float32Array]:
        """Return (day, row, column) in our units, for each variable."""
        positions = np.array([self.days[day] for day in days])
        span = slice(positions.min(), positions.max() + 1)
        out = {}
        with opened(self.source) as dataset:
            for variable, stored in self.variables.items():
                field = dataset[stored.name].transpose(_time_dim(dataset), *(spatial_dims(dataset) or ()))
                scale, offset = stored.conversion
                values = field[span, *window].to_numpy()[positions - span.start]
                out[variable] = (values * scale + offset).astype(np.float32)
        return out


@dataclass(frozen=True)
class Catalog:
    axes: Axes
    files: tuple[ForcingFile, ...]
    surface: Float32Array | None
    """The (row, column) height that the forcing describes."""


def scan(settings: ForcingSettings, wanted: tuple[str, ...], spreads: Mapping[str, str]) -> Catalog:
    """Index the files. `spreads` maps further variables of the file to the one whose sd each is."""
    is_path = isinstance(settings.path, str)
    sources = matching_files(settings.path, "forcing.path") if is_path else [settings.path]
    files, axes, surface, seen = [], None, None, set[str]()
    for source in sources:
        origin = label(source)
        with opened(source) as dataset:
            own_axes = axes_of(dataset, origin)
            axes = axes or own_axes
            if own_axes.shape != axes.shape or not np.allclose([*own_axes.y, *own_axes.x], [*axes.y, *axes.x]):
                raise InputError(f"{origin} is on another grid than {label(sources[0])}. Forcing needs one grid.")
            surface = _surface(dataset, origin) if surface is None else surface
            seen |= set(map(str, dataset.data_vars))
            if variables := _variables(dataset, settings, wanted, spreads, origin):
                files.append(ForcingFile(source, variables, _days(dataset, origin)))
    missing = [name for name in (*wanted, *spreads) if not any(name in file.variables for file in files)]
    if missing:
        raise InputError(
            f"{label(settings.path)} lacks {', '.join(missing)}. It holds {', '.join(sorted(seen))}. "
            f"If one of those is meant, set forcing.variables.{missing[0]}.name."
        )
    assert axes is not None
    return Catalog(axes, tuple(files), surface)


def _variables(
    dataset: xr.Dataset, settings: ForcingSettings, wanted: tuple[str, ...], spreads: Mapping[str, str], origin: str
) -> dict[str, recognise.Stored]:
    found = {}
    for variable in wanted:
        if stored := recognise.find(dataset, variable, settings.variables.get(variable, Override()), origin):
            found[variable] = stored
    for name, variable in spreads.items():
        if name in dataset:
            scale, _ = recognise.conversion(dataset[name], variable, Override(), origin)
            found[name] = recognise.Stored(name, dataset[name].attrs["units"], (scale, 0.0))
    return found


def _time_dim(dataset: xr.Dataset) -> str | None:
    return next((str(dim) for dim, index in dataset.indexes.items() if isinstance(index, pd.DatetimeIndex)), None)


def _days(dataset: xr.Dataset, origin: str) -> dict[date, int]:
    dim = _time_dim(dataset)
    if dim is None:
        raise InputError(f"{origin} has no time axis with dates.")
    days = {stamp.date(): position for position, stamp in enumerate(dataset.indexes[dim])}
    if len(days) != dataset.sizes[dim]:
        raise InputError(f"{origin} has several values a day. Give daily values.")
    return days


def _surface(dataset: xr.Dataset, origin: str) -> Float32Array | None:
    dims = spatial_dims(dataset) or ()
    for name, field in dataset.variables.items():
        named = str(name).lower() in ELEVATION_NAMES or field.attrs.get("standard_name") == "surface_altitude"
        if named and set(field.dims) == set(dims):
            units = field.attrs.get("units", "m")
            scale, _ = VARIABLES["elevation"].conversion(units, f"{origin}: {name}", "Correct the file.")
            return (field.transpose(*dims).to_numpy() * scale).astype(np.float32)
    return None
