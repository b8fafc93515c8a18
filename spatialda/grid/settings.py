"""The `[grid]` table, and the grid that it describes."""

import os
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from pyproj import CRS
from pyproj.exceptions import CRSError

from spatialda.errors import InputError
from spatialda.grid.axes import Axes
from spatialda.grid.domain import Grid
from spatialda.grid.layers import RasterFile
from spatialda.grid.world import world_elevation
from spatialda.settings import PathSetting, Settings, explained, label, read_toml, rebased
from spatialda.shipped import shipped_file
from spatialda.variables import VARIABLES

MOST_CELLS = 1_000_000_000
ELEVATION_NAMES = ("elevation", "orog", "dem", "altitude", "height", "hgt", "topo", "elev")


class GridSettings(Settings):
    """The cells of the maps. Without this table a run simulates the stations alone."""

    elevation: RasterFile | None = None
    """A raster of heights. Its cells are the domain, and no-data is outside. Without it, heights
    and coasts come from a built-in 1/12° map of the world."""
    preset: PathSetting | None = None
    """The name of a built-in grid, or a TOML file with the keys of this table."""
    crs: str | None = None
    """The reference system of `bounds` and `resolution`, such as "EPSG:32618". Default: degrees."""
    bounds: tuple[float, float, float, float] | None = None
    """The outer edges: west, south, east, north."""
    resolution: PositiveFloat | None = None
    """The side of a cell, in the units of `crs`."""
    tile: int = Field(64, ge=1)
    """Cells along a block's side. It never changes a result. A store keeps its first value."""

    @model_validator(mode="after")
    def _describes_a_grid(self) -> Self:
        if self.elevation is None and self.preset is None and not (self.bounds and self.resolution):
            raise ValueError("Give elevation, or preset, or bounds and resolution.")
        return self

    def build(self) -> Grid:
        if self.preset is not None:
            return self._over_preset(self.preset).build()
        grid = self._from_bounds() if self.bounds or self.resolution or self.crs else self._from_raster()
        if not grid.land.any():
            raise InputError(f"The grid ({grid.axes.extent_text()}) has no land cell. Check the [grid] table.")
        return grid

    def _over_preset(self, preset: str) -> "GridSettings":
        is_file = preset.endswith(".toml") and os.path.exists(preset)
        path = Path(preset) if is_file else shipped_file("grids", os.path.basename(preset))
        with explained(path):
            base = rebased(GridSettings.model_validate(read_toml(path)), str(path.parent))
        if base.preset is not None:
            raise InputError(f"{path}: a preset cannot name another preset.")
        return base.model_copy(update={key: getattr(self, key) for key in self.model_fields_set - {"preset"}})

    def _from_raster(self) -> Grid:
        assert self.elevation is not None
        raster = self.elevation.read("grid.elevation", ELEVATION_NAMES)
        origin, height = label(self.elevation.path), VARIABLES["elevation"]
        metres = raster.values * height.conversion(raster.units or "m", origin, "Correct its units.")[0]
        if (wrong := (metres < height.bounds[0]) | (metres > height.bounds[1])).any():
            raise InputError(
                f"{origin} holds a height of {metres[wrong][0]:g} m. If that marks missing cells, "
                "declare it as the file's no-data value."
            )
        return Grid(raster.axes, metres)

    def _from_bounds(self) -> Grid:
        if not (self.bounds and self.resolution):
            raise InputError("grid.bounds and grid.resolution go together. Give both, or elevation alone.")
        try:
            crs = CRS.from_user_input(self.crs or "EPSG:4326")
        except CRSError as error:
            raise InputError(f'grid.crs "{self.crs}" is not a known reference system.') from error
        west, south, east, north = self.bounds
        rows, columns = round((north - south) / self.resolution), round((east - west) / self.resolution)
        if min(rows, columns) < 1 or rows * columns > MOST_CELLS:
            raise InputError(
                f"grid.bounds (west, south, east, north) and grid.resolution give {rows} × {columns} cells. "
                f"A grid has from 1 to {MOST_CELLS:,}."
            )
        y = np.round(south + (np.arange(rows) + 0.5) * self.resolution, 9)
        x = np.round(west + (np.arange(columns) + 0.5) * self.resolution, 9)
        axes = Axes(y, x, crs)
        if self.elevation is None:
            return Grid(axes, world_elevation(axes))
        fine = self._from_raster()
        row, column, inside = fine.axes.nearest(*axes.lat_lon(*np.indices(axes.shape)))
        return Grid(axes, np.where(inside, fine.elevation[row, column], np.nan))
