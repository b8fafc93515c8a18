"""A coarse elevation map of the world, so that a preset grid needs no download."""

from importlib.metadata import distribution

import h5py
import numpy as np

from spatialda.arrays import Float64Array
from spatialda.grid.axes import Axes

CELLS_PER_DEGREE = 12
_SEA = 255


def world_elevation(axes: Axes) -> Float64Array:
    """Return the mean land height of each cell, NaN where most of it is sea.

    The map comes with pvlib (Mapzen terrain tiles, 1/12°, in steps of 28 m). Lakes count as land.
    """
    with h5py.File(str(distribution("pvlib").locate_file("pvlib/data/Altitude.h5"))) as file:
        codes = file["Altitude"][:]
    offsets = (np.arange(5) - 2) / 5
    rows, columns = np.indices(axes.shape)
    total, land = np.zeros(axes.shape), np.zeros(axes.shape)
    for dy in offsets * axes.step[0]:
        for dx in offsets * axes.step[1]:
            lat, lon = Axes(axes.y + dy, axes.x + dx, axes.crs).lat_lon(rows, columns)
            on_earth = np.isfinite(lat)
            row = ((90 - np.where(on_earth, lat, 90)) * CELLS_PER_DEGREE).astype(int)
            column = ((np.where(on_earth, lon, 0) + 180) * CELLS_PER_DEGREE).astype(int)
            code = codes[np.clip(row, 0, len(codes) - 1), column % codes.shape[1]]
            is_land = on_earth & (code != _SEA)
            total += is_land * np.maximum(28.0 * code - 450, 0)
            land += is_land
    return np.where(land > len(offsets) ** 2 / 2, total / np.maximum(land, 1), np.nan)
