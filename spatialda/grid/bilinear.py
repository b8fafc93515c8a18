"""Bilinear interpolation over the valid cells of a raster."""

from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, IntArray
from spatialda.grid.axes import Axes
from spatialda.kernels import f32, kernel


@dataclass(frozen=True)
class Stencil:
    """The four cells around each point. All arrays are (point, corner) but `inside`."""

    rows: IntArray
    columns: IntArray
    weights: Float32Array
    inside: BoolArray

    @classmethod
    def at(cls, axes: Axes, lat: Array, lon: Array) -> "Stencil":
        """Points in the outer half of an edge cell take that cell's value."""
        row, column = axes.position(lat, lon)
        rows, down = _pair(row, axes.shape[0], wraps=False)
        columns, right = _pair(column, axes.shape[1], axes.circles_the_globe)
        inside = axes.holds(row, column)
        weights = down[:, [0, 0, 1, 1]] * right[:, [0, 1, 0, 1]] * inside[:, None]
        return cls(rows[:, [0, 0, 1, 1]], columns[:, [0, 1, 0, 1]], weights.astype(np.float32), inside)

    def cropped(self) -> tuple[tuple[slice, slice], "Stencil"]:
        """Return the window of the raster that is needed, and the stencil relative to it."""
        top, left = int(self.rows.min()), int(self.columns.min())
        window = slice(top, int(self.rows.max()) + 1), slice(left, int(self.columns.max()) + 1)
        return window, Stencil(self.rows - top, self.columns - left, self.weights, self.inside)

    def apply(self, fields: Array) -> Float32Array:
        """Turn (..., row, column) into (..., point). NaN corners are left out; with none left, NaN."""
        *leading, height, width = fields.shape
        flat = np.ascontiguousarray(fields, np.float32).reshape(-1, height * width)
        out = _interpolate(flat, np.ascontiguousarray(self.rows * width + self.columns), self.weights)
        return out.reshape(*leading, len(self.inside))


def _pair(position: Array, size: int, wraps: bool) -> tuple[IntArray, Array]:
    if not wraps:
        position = np.clip(position, 0, size - 1)
    low = np.floor(position)
    index = np.stack([low, low + 1], axis=1).astype(int)
    share = position - low
    return index % size if wraps else np.minimum(index, size - 1), np.stack([1 - share, share], axis=1)


@kernel
def _interpolate(fields: Float32Array, cells: IntArray, weights: Float32Array) -> Float32Array:
    out = np.empty((len(fields), len(cells)), np.float32)
    for field in range(len(fields)):
        for point in range(len(cells)):
            total, weight = f32(0), f32(0)
            for corner in range(4):
                value = fields[field, cells[point, corner]]
                if value == value:
                    total += weights[point, corner] * value
                    weight += weights[point, corner]
            out[field, point] = total / weight
    return out
