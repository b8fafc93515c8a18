"""The geometry of a raster: its two axes and its coordinate reference system."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from spatialda.arrays import Array, BoolArray, Float64Array, IntArray
from spatialda.errors import InputError

LAT_LON = CRS.from_epsg(4326)

_Y_NAMES = ("lat", "latitude", "y", "rlat", "northing", "projection_y_coordinate", "grid_latitude")
_X_NAMES = ("lon", "longitude", "x", "rlon", "easting", "projection_x_coordinate", "grid_longitude")


@dataclass(frozen=True)
class Axes:
    """Cell centres along the rows (`y`) and columns (`x`), ascending or descending."""

    y: Float64Array
    x: Float64Array
    crs: CRS = LAT_LON

    @property
    def is_lat_lon(self) -> bool:
        return self.crs.is_geographic and not self.crs.is_derived

    @property
    def dims(self) -> tuple[str, str]:
        return ("lat", "lon") if self.is_lat_lon else ("y", "x")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @property
    def circles_the_globe(self) -> bool:
        return self.crs.is_geographic and len(self.x) > 1 and float(np.ptp(self._x)) + 1.01 * self.step[1] >= 360

    @property
    def step(self) -> tuple[float, float]:
        """The mean size of a cell along y and x. A lone row or column has square cells."""
        dy, dx = (float(np.ptp(axis)) / max(len(axis) - 1, 1) for axis in (self.y, self._x))
        return dy or dx, dx or dy

    @property
    def _x(self) -> Float64Array:
        return np.unwrap(self.x, period=360) if self.crs.is_geographic else self.x

    def lat_lon(self, rows: IntArray, columns: IntArray) -> tuple[Float64Array, Float64Array]:
        if self.is_lat_lon:
            return self.y[rows], self.x[columns]
        lon, lat = _transformer(self.crs, LAT_LON).transform(self.x[columns], self.y[rows])
        return lat, lon

    def position(self, lat: Array, lon: Array) -> tuple[Float64Array, Float64Array]:
        """Return fractional (row, column) indices. A cell spans its index ± 0.5."""
        x, y = (lon, lat) if self.is_lat_lon else _transformer(LAT_LON, self.crs).transform(lon, lat)
        if self.crs.is_geographic:
            west = (self._x.min() + self._x.max()) / 2 - 180
            x = (x - west) % 360 + west
        return _index(y, self.y, self.step[0]), _index(x, self._x, self.step[1])

    def nearest(self, lat: Array, lon: Array) -> tuple[IntArray, IntArray, BoolArray]:
        """Return the row and column of the nearest cell, and whether each point is on the raster."""
        row, column = self.position(lat, lon)
        rows, columns = self.shape
        return (
            np.clip(np.rint(row), 0, rows - 1).astype(int),
            np.clip(np.rint(column), 0, columns - 1).astype(int),
            self.holds(row, column),
        )

    def holds(self, row: Array, column: Array) -> BoolArray:
        rows, columns = self.shape
        reach = 0.5 + 1e-3  # coordinates are often rounded to float32
        return (row >= -reach) & (row <= rows - 1 + reach) & (column >= -reach) & (column <= columns - 1 + reach)

    def extent_text(self) -> str:
        y, x = self.dims
        return f"{y} {self.y.min():g} to {self.y.max():g}, {x} {self.x.min():g} to {self.x.max():g}"


def _index(values: Array, axis: Float64Array, step: float) -> Float64Array:
    """Interpolate indices along an axis, up to one cell past its ends."""
    index = np.arange(-1.0, len(axis) + 1)
    if axis[0] > axis[-1]:
        axis, index = axis[::-1], index[::-1]
    return np.interp(values, np.concatenate([[axis[0] - step], axis, [axis[-1] + step]]), index)


@lru_cache(maxsize=16)
def _transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def spatial_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, str] | None:
    """Return the names of the y and x dimensions, if there are such."""

    def find(names: tuple[str, ...]) -> str | None:
        for dim in data.dims:
            if dim in data.coords and (str(dim).lower() in names or data[dim].attrs.get("standard_name") in names):
                return str(dim)
        return None

    y, x = find(_Y_NAMES), find(_X_NAMES)
    return (y, x) if y and x else None


def axes_of(data: xr.Dataset | xr.DataArray, origin: str) -> Axes:
    """Read the geometry of a CF dataset, or of a raster that rioxarray opened."""
    dims = spatial_dims(data)
    if dims is None:
        raise InputError(
            f"{origin} has no lat and lon, or y and x, coordinates. "
            f"Its dimensions are {', '.join(map(str, data.dims)) or 'none'}."
        )
    y, x = (data[dim] for dim in dims)
    in_degrees = dims[0].lower() in ("lat", "latitude") or y.attrs.get("standard_name") == "latitude"
    crs = LAT_LON if in_degrees else _crs_of(data, origin)
    scale = 1000 if str(x.attrs.get("units", "")).lower().startswith(("km", "kilomet")) else 1
    axes = Axes(y.to_numpy().astype(float) * scale, x.to_numpy().astype(float) * scale, crs)
    for dim, values in zip(dims, (axes.y, axes._x), strict=True):
        if not (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
            raise InputError(f"{origin}: {dim} neither rises nor falls throughout. Sort the file along it.")
    return axes


def _crs_of(data: xr.Dataset | xr.DataArray, origin: str) -> CRS:
    candidates = data.variables.values() if isinstance(data, xr.Dataset) else data.coords.values()
    for variable in candidates:
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs):
            try:
                return CRS.from_cf(dict(variable.attrs))
            except (CRSError, KeyError) as error:
                raise InputError(f"{origin}: its grid mapping cannot be read ({error}).") from error
    raise InputError(f"{origin} has y and x axes but no coordinate reference system. Add a CF grid_mapping.")
