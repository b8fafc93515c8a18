"""The grid as a picture, north up, in a projection that fits it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pyproj import Proj

from spatialda.arrays import Array, BoolArray, IntArray
from spatialda.grid.axes import LAT_LON, Axes, transformer

_POLAR_FROM_DEGREES = 180


@dataclass(frozen=True)
class Canvas:
    """Each pixel shows the cell under its centre. Its coordinates are the grid's own, but around a pole."""

    axes: Axes
    polar: Proj | None
    extent: tuple[float, float, float, float]
    """Left, right, bottom and top."""
    rows: IntArray
    columns: IntArray
    on_grid: BoolArray

    @classmethod
    def of(cls, axes: Axes, most_pixels: int) -> Self:
        """`most_pixels` is along a side. Grids with more cells than that are thinned."""
        pole = 90 * np.sign(axes.y.mean())
        x = np.unwrap(axes.x, period=360) if axes.crs.is_geographic else axes.x
        if axes.is_lat_lon and np.ptp(x) > _POLAR_FROM_DEGREES and np.all(axes.y * pole >= 0):
            polar = Proj(proj="laea", lat_0=pole, lon_0=0, R=6371000)
            reach = abs(polar(0, np.sign(pole) * (abs(axes.y).min() - axes.step[0] / 2))[1])
            across = _centres(-reach, reach, most_pixels)
            lon, lat = polar(*np.meshgrid(across, across[::-1]), inverse=True)
            rows, columns, on_grid = axes.nearest(np.nan_to_num(lat, posinf=-pole), np.nan_to_num(lon, posinf=0))
            return cls(axes, polar, (-reach, reach, -reach, reach), rows, columns, on_grid)
        (bottom, top), (left, right) = (
            (v.min() - s / 2, v.max() + s / 2) for v, s in zip((axes.y, x), axes.step, strict=True)
        )
        thinning = max(max(axes.shape) / most_pixels, 1)
        down = _nearest(axes.y, _centres(top, bottom, round(len(axes.y) / thinning) or 1))
        along = _nearest(x, _centres(left, right, round(len(x) / thinning) or 1))
        rows, columns = np.meshgrid(down, along, indexing="ij")
        return cls(axes, None, (left, right, bottom, top), rows, columns, np.ones(rows.shape, bool))

    @property
    def aspect(self) -> float:
        """How much longer a unit is on the ground upward than across."""
        in_degrees = self.axes.crs.is_geographic and not self.polar
        return 1 / max(np.cos(np.radians(self.axes.y.mean())), 0.1) if in_degrees else 1.0

    @property
    def height_to_width(self) -> float:
        left, right, bottom, top = self.extent
        return float(self.aspect * (top - bottom) / (right - left))

    def picture(self, cells: Array) -> Array:
        """Turn (..., row, column) of the grid into the same of the picture, NaN off the grid."""
        return np.where(self.on_grid, cells[..., self.rows, self.columns], np.nan)

    def project(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Return x and y in the units of `extent`."""
        if self.polar:
            return self.polar(lon, lat)
        x, y = transformer(LAT_LON, self.axes.crs).transform(lon, lat)
        if self.axes.crs.is_geographic:
            west = (self.extent[0] + self.extent[1]) / 2 - 180
            x = (x - west) % 360 + west
        return x, y


def _centres(first: float, last: float, count: int) -> Array:
    return first + (np.arange(count) + 0.5) * (last - first) / count


def _nearest(axis: Array, wanted: Array) -> IntArray:
    return np.abs(wanted[:, None] - axis).argmin(axis=1)
