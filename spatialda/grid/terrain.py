"""The lie of the land around cells: slope, horizons and the share of the sky in view."""

from dataclasses import dataclass, replace

import numpy as np
from pyproj import Geod

from spatialda.arrays import Array, Float32Array, Float64Array, IntArray
from spatialda.grid.axes import Axes
from spatialda.kernels import inline, kernel

COARSEST_CELL_M = 1200.0
"""Coarser cells average their slopes away, and count as level."""
REACH_CELLS = 150
"""How far a horizon is sought."""
SECTORS = 32

_EARTH = Geod(ellps="WGS84")


@dataclass(frozen=True)
class View:
    normal: Float64Array
    """(cell, 3) unit vectors out of the ground: east, north, up."""
    horizon: Float64Array
    """(cell, sector) sines of the horizon's height, clockwise from true north."""
    sky: Float64Array
    """The diffuse light on each cell over that on open level ground (Dozier and Frew 1990)."""


@dataclass(frozen=True)
class Terrain:
    """Some cells of a grid, with the heights around them. Nothing is computed until `view` is called."""

    axes: Axes
    heights: Float32Array
    """A window of the grid."""
    corner: tuple[int, int]
    """The window's first row and column."""
    rows: IntArray
    columns: IntArray

    @classmethod
    def of(cls, axes: Axes, heights: Float32Array, rows: IntArray, columns: IntArray) -> "Terrain":
        top, left = (max(int(index.min()) - REACH_CELLS - 1, 0) for index in (rows, columns))
        window = heights[top : rows.max() + REACH_CELLS + 2, left : columns.max() + REACH_CELLS + 2]
        return cls(axes, window, (top, left), rows, columns)

    def __getitem__(self, which: slice | Array) -> "Terrain":
        return replace(self, rows=self.rows[which], columns=self.columns[which])

    def view(self) -> View:
        strides = _strides_m(self.axes, self.rows, self.columns)
        rows, columns = self.rows - self.corner[0], self.columns - self.corner[1]
        return View(*_view(np.ascontiguousarray(self.heights), rows, columns, strides))


def is_resolved(axes: Axes) -> bool:
    """Whether the cells are fine enough to have slopes."""
    if min(axes.shape) < 2:
        return False
    strides = _strides_m(axes, *np.array([axes.shape]).T // 2)
    return bool(np.hypot(strides[0, :, 0], strides[0, :, 1]).max() <= COARSEST_CELL_M)


def _strides_m(axes: Axes, rows: IntArray, columns: IntArray) -> Float64Array:
    """Return the (cell, 2, 2) metres east and north of one step to the next row, and to the next column."""
    lat, lon = axes.lat_lon(rows, columns)
    strides = []
    for index, size, (down, right) in zip((rows, columns), axes.shape, ((1, 0), (0, 1)), strict=True):
        sign = np.where(index < size - 1, 1, -1)
        to_lat, to_lon = axes.lat_lon(rows + sign * down, columns + sign * right)
        bearing, _, metres = _EARTH.inv(lon, lat, to_lon, to_lat)
        strides.append([sign * metres * np.sin(np.radians(bearing)), sign * metres * np.cos(np.radians(bearing))])
    return np.ascontiguousarray(np.transpose(strides, (2, 0, 1)))


@inline
def _height(heights: Float32Array, row: int, column: int) -> float:
    inside = 0 <= row < heights.shape[0] and 0 <= column < heights.shape[1]
    return np.float64(heights[row, column]) if inside else np.nan


@inline
def _rise(heights: Float32Array, row: int, column: int, down: int, right: int) -> float:
    """The rise over one cell: centred, or one-sided at an edge."""
    here = _height(heights, row, column)
    before, after = _height(heights, row - down, column - right), _height(heights, row + down, column + right)
    if before == before and after == after:
        return (after - before) / 2
    return after - here if after == after else here - before if before == before else 0.0


@inline
def _between(heights: Float32Array, row: int, column: int, down: float, right: float) -> float:
    """The height at an offset from a cell. Only the offset is split, so that the window's corner plays no part."""
    top, left = int(np.floor(down)), int(np.floor(right))
    v, u = down - top, right - left
    row, column = row + top, column + left
    upper = (1 - u) * _height(heights, row, column) + u * _height(heights, row, column + 1)
    lower = (1 - u) * _height(heights, row + 1, column) + u * _height(heights, row + 1, column + 1)
    return (1 - v) * upper + v * lower


@kernel
def _view(
    heights: Float32Array, rows: IntArray, columns: IntArray, strides: Float64Array
) -> tuple[Float64Array, Float64Array, Float64Array]:
    normal, horizon, sky = np.empty((len(rows), 3)), np.empty((len(rows), SECTORS)), np.zeros(len(rows))
    for cell in range(len(rows)):
        row, column = rows[cell], columns[cell]
        row_east, row_north = strides[cell, 0, 0], strides[cell, 0, 1]
        column_east, column_north = strides[cell, 1, 0], strides[cell, 1, 1]
        area = row_east * column_north - row_north * column_east
        by_row, by_column = _rise(heights, row, column, 1, 0), _rise(heights, row, column, 0, 1)
        rise_east = (by_row * column_north - by_column * row_north) / area
        rise_north = (by_column * row_east - by_row * column_east) / area
        up = 1 / np.sqrt(1 + rise_east**2 + rise_north**2)
        normal[cell, 0], normal[cell, 1], normal[cell, 2] = -rise_east * up, -rise_north * up, up
        for sector in range(SECTORS):
            east, north = np.sin(2 * np.pi * sector / SECTORS), np.cos(2 * np.pi * sector / SECTORS)
            down, right = (
                (east * column_north - north * column_east) / area,
                (north * row_east - east * row_north) / area,
            )
            metres_per_cell = 1 / max(abs(down), abs(right))
            own = east * rise_east + north * rise_north
            steepest, cells = max(own, 0.0), 1.0
            while cells < REACH_CELLS:
                metres = cells * metres_per_cell
                rise = _between(heights, row, column, down * metres, right * metres) - heights[row, column]
                if rise > steepest * metres:
                    steepest = rise / metres
                cells += max(1.0, cells / 12)
            horizon[cell, sector] = steepest / np.sqrt(1 + steepest**2)
            zenith = np.pi / 2 - np.arctan(steepest)
            sky[cell] += up * (np.sin(zenith) ** 2 - own * (zenith - np.sin(zenith) * np.cos(zenith))) / SECTORS
    return normal, horizon, sky
