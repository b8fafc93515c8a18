import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Proj

from spatialda.grid.axes import Axes
from tests import scenes

NORTH = "+proj=stere +lat_0=90 +lon_0=-45 +R=6371000"


def centres(first, step, count):
    return first + (np.arange(count) + 0.5) * step


def binned_mean(cells, values, shape):
    flat = np.ravel_multi_index(cells, shape)
    total, count = (np.bincount(flat, weights, shape[0] * shape[1]).reshape(shape) for weights in (values, None))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


@given(
    seed=st.integers(0, 999),
    factor=st.integers(1, 4),
    west=st.sampled_from([-180, -30, 0, 150, 330]),
    product_west=st.sampled_from([-180, 0]),
    flips=st.tuples(*[st.sampled_from([1, -1])] * 4),
    share=st.sampled_from([0.1, 0.5, 1.0]),
)
def test_cells_are_block_means_whatever_the_longitudes_and_directions(seed, factor, west, product_west, flips, share):
    random, step = np.random.default_rng(seed), 10 / factor
    swe = random.uniform(0, 500, (18 * factor, 36 * factor))  # from the South Pole and from Greenwich
    swe[random.random(swe.shape) < 0.3] = np.nan
    blocks = np.roll(swe, -west * factor // 10, axis=1)[-4 * factor :, : 6 * factor].reshape(4, factor, 6, factor)
    count = np.isfinite(blocks).sum((1, 3))
    expected = np.where(count >= share * factor**2, np.nansum(blocks, (1, 3)) / np.maximum(count, 1), np.nan)

    stored = np.roll(swe, -product_west * factor // 10, axis=1)[:: flips[0], :: flips[1]]
    lat, lon = centres(-90, step, len(swe)), centres(product_west, step, swe.shape[1])
    maps = scenes.lat_lon_maps(stored, lat[:: flips[0]], lon[:: flips[1]])
    grid = Axes(centres(50, 10, 4)[:: flips[2]], ((centres(west, 10, 6) + 180) % 360 - 180)[:: flips[3]])
    found = scenes.only_map(maps, grid, min_valid_share=share)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected[:: flips[2], :: flips[3]], rtol=1e-6)


def test_a_polar_grid_takes_every_pixel_around_the_pole():
    lat, lon = centres(80, 0.05, 200), centres(0, 1, 360)
    swe = np.random.default_rng(1).uniform(0, 500, (200, 360))
    x, y = Proj(NORTH)(*np.meshgrid(lon, lat))
    rows, columns = ((y + 190e3) // 100e3).astype(int), ((x + 230e3) // 100e3).astype(int)
    inside = (rows >= 0) & (rows < 4) & (columns >= 0) & (columns < 5)
    grid = Axes(centres(-190e3, 100e3, 4), centres(-230e3, 100e3, 5), CRS(NORTH))
    expected = binned_mean((rows[inside], columns[inside]), swe[inside], grid.shape)
    np.testing.assert_allclose(scenes.only_map(scenes.lat_lon_maps(swe, lat, lon), grid), expected, rtol=1e-6)


@pytest.mark.parametrize("size", [90, 1500])
def test_a_polar_product_fills_the_slivers_around_the_pole(size):
    step = 2400e3 / size
    axis = centres(-1201.3e3, step, size)
    swe = np.random.default_rng(2).uniform(0, 500, (size, size))
    coords = {"y": axis, "x": axis + 700, "time": np.datetime64("2017-04-01"), "crs": ((), 0, CRS(NORTH).to_cf())}
    grid = Axes(centres(80, 0.5, 20), centres(-180, 2, 180))
    lon, lat = Proj(NORTH)(*np.meshgrid(axis + 700, axis), inverse=True)
    cells = ((lat[lat > 80] - 80) // 0.5).astype(int), ((lon[lat > 80] + 180) // 2).astype(int)
    means = binned_mean(cells, swe[lat > 80], grid.shape)
    x, y = Proj(NORTH)(*np.meshgrid(grid.x, grid.y))
    nearest = swe[np.rint((y - axis[0]) / step).astype(int), np.rint((x - 700 - axis[0]) / step).astype(int)]
    found = scenes.only_map(xr.DataArray(swe, coords, ("y", "x"), attrs={"units": "mm"}), grid)
    np.testing.assert_allclose(found, np.where(np.isnan(means), nearest, means), rtol=1e-6)


def test_pixels_on_the_edges_of_cells_are_shared_evenly():
    lon = np.arange(0, 3.01, 0.25)
    maps = scenes.lat_lon_maps(4 * lon, np.arange(40, 42, 0.25), lon)
    found = scenes.only_map(maps, Axes(centres(40.5, 0.5, 2), centres(0.5, 0.5, 4)))
    np.testing.assert_array_equal(found[0], [2.5, 4.5, 6.5, 8.5])


def test_a_coarse_pixel_gives_its_value_to_all_its_cells_and_its_centre_to_one():
    swe = np.array([[10.0, 20], [30, 40]])
    grid = Axes(centres(40, 1 / 3, 6), centres(-72, 1 / 3, 7))
    coarse = scenes.product(scenes.lat_lon_maps(swe, [40.5, 41.5], [288.5, 289.5]), grid)
    found = coarse.read(*coarse.days)
    np.testing.assert_array_equal(found[:, :6], np.kron(swe, np.ones((3, 3))))
    assert np.isnan(found[:, 6]).all()
    lat, lon = coarse.centres()
    assert np.argwhere(np.isfinite(lat)).tolist() == [[1, 1], [1, 4], [4, 1], [4, 4]]
    assert (lat[4, 1], lon[4, 1] % 360) == (41.5, 288.5)


def test_a_sliver_of_a_product_does_not_speak_for_a_cell():
    maps = scenes.lat_lon_maps(7.0, centres(40, 0.1, 20), centres(0, 0.1, 12))
    found = scenes.only_map(maps, Axes(centres(40, 1, 2), centres(0, 1, 2)))
    np.testing.assert_array_equal(found, [[7, np.nan]] * 2)
