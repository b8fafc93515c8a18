"""The grid of a run, and its division into blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, Float64Array, IntArray
from spatialda.grid.axes import Axes
from spatialda.grid.places import Places
from spatialda.grid.terrain import Terrain, is_resolved


@dataclass(frozen=True)
class Block:
    """A rectangle of the grid: one Dask task, one Zarr chunk. Only its land cells are simulated."""

    rows: slice
    columns: slice
    land: BoolArray

    def spread_out(self, values: Array, axis: int) -> Array:
        """Replace the land-cell `axis` by (row, column), with NaN at sea."""
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        if self.land.all():
            return values.reshape(*before, *self.land.shape, *after)
        out = values.take(np.cumsum(self.land) - 1, axis).reshape(*before, *self.land.shape, *after)
        out[(slice(None),) * axis + (~self.land,)] = np.nan
        return out

    def gather(self, values: Array, axis: int) -> Array:
        """Replace the (row, column) axes that start at `axis` by the land cells."""
        flat = values.reshape(*values.shape[:axis], -1, *values.shape[axis + 2 :])
        return flat if self.land.all() else flat.take(np.flatnonzero(self.land), axis)


@dataclass(frozen=True)
class Grid:
    axes: Axes
    elevation: Float64Array
    """(row, column) metres, NaN outside the domain."""
    surroundings: Float64Array | None = None
    """The heights before a mask, since a ridge outside a basin still shades it."""

    @property
    def land(self) -> BoolArray:
        return np.isfinite(self.elevation)

    def places(self) -> Places:
        """Return every land cell, row by row."""
        rows, columns = np.nonzero(self.land)
        return self._places(rows, columns, with_terrain=True)

    def _places(self, rows: IntArray, columns: IntArray, with_terrain: bool) -> Places:
        relief = self._relief if with_terrain and len(rows) else None
        terrain = None if relief is None else Terrain.of(self.axes, relief, rows, columns)
        return Places(*self.axes.lat_lon(rows, columns), self.elevation[rows, columns], terrain)

    @cached_property
    def _relief(self) -> Float32Array | None:
        heights = self.elevation if self.surroundings is None else self.surroundings
        return heights.astype(np.float32) if is_resolved(self.axes) else None

    def places_in(self, block: Block, with_terrain: bool = True) -> Places:
        """Only sunlight needs the terrain around a block, which is larger than all else that its worker is sent."""
        rows, columns = np.nonzero(block.land)
        return self._places(rows + block.rows.start, columns + block.columns.start, with_terrain)

    def blocks(self, tile: int) -> list[Block]:
        """Return the blocks that hold land, the largest first so that workers finish together."""
        height, width = self.axes.shape
        found = []
        for top in range(0, height, tile):
            for left in range(0, width, tile):
                rows, columns = slice(top, min(top + tile, height)), slice(left, min(left + tile, width))
                if (land := np.isfinite(self.elevation[rows, columns])).any():
                    found.append(Block(rows, columns, land))
        return sorted(found, key=lambda block: -np.count_nonzero(block.land))
