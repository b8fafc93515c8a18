"""There is no real sample: these files are synthetic, in the documented layouts."""

from datetime import date

import h5py
import numpy as np
import pytest

from spatialda.errors import InputError
from spatialda.grid.axes import Axes
from tests import scenes
from tests.scenes import MOSCOW, QUEBEC_CITY, YAKUTSK

ANDES = (-33.0, -70.0)
STEP = 25067.525


def ease_pixel(place):
    """The equal-area projection in closed form, with the pole at pixel (360, 360)."""
    lat, lon = np.radians(place)
    radius = 2 * 6371228 / STEP * np.sin(np.pi / 4 - abs(lat) / 2)
    return round(360 + np.sign(lat) * radius * np.cos(lon)), round(360 + radius * np.sin(lon))


def write_dysno(folder, counts, elsewhere=255, size=721):
    path = folder / "AMSR_U2_L3_DailySnow_B02_20200201.he5"
    with h5py.File(path, "w") as file:
        for half, sign in (("Northern", 1), ("Southern", -1)):
            values = np.full((size, size), elsewhere, np.uint8)
            for place, count in counts.items():
                if place[0] * sign > 0:
                    values[ease_pixel(place)] = count
            file[f"HDFEOS/GRIDS/{half} Hemisphere/Data Fields/SWE_{half}Daily"] = values
    return path


def write_jaxa(folder, counts, orbit="D", quantity="Snow Depth"):
    path = folder / f"GW1AM2_20200201_01D_EQM{orbit}_L3SGSNDLG2210210.h5"
    values = np.full((720, 1440, 2), -32768, np.int16)
    for (lat, lon), count in counts.items():
        values[int((90 - lat) * 4), int(lon % 360 * 4)] = count, 7
    with h5py.File(path, "w") as file:
        file.attrs["GeophysicalName"] = np.array([quantity.encode()])
        file["Geophysical Data"] = values
        file["Geophysical Data"].attrs["SCALE FACTOR"] = np.float32([0.1])
    return path


def test_counts_are_one_millimetre_in_the_north_and_two_in_the_south(tmp_path):
    path = write_dysno(tmp_path, {MOSCOW: 80, QUEBEC_CITY: 240, YAKUTSK: 0, ANDES: 30})
    assert [scenes.value_at(path, place) for place in (MOSCOW, QUEBEC_CITY, YAKUTSK, ANDES)] == [80, 240, 0, 60]
    assert scenes.product(path, scenes.around(MOSCOW)).days == {date(2020, 2, 1)}


@pytest.mark.parametrize("flag", [241, 247, 248, 252, 253, 254, 255])
def test_flags_never_become_swe(tmp_path, flag):
    path = write_dysno(tmp_path, {MOSCOW: 80}, elsewhere=flag)
    swe = scenes.only_map(path, scenes.around(MOSCOW, step=1, size=5), min_valid_share=0.01)
    assert swe[2, 2] == 80
    assert np.isnan(swe).sum() == 24


def test_a_grid_over_the_pole_and_the_date_line_is_filled(tmp_path):
    cap = Axes(np.arange(89.75, 80, -0.5), np.arange(0.25, 360, 0.5))
    assert (scenes.only_map(write_dysno(tmp_path, {}, elsewhere=50), cap) == 50).all()


def test_another_layout_is_refused(tmp_path):
    with pytest.raises(InputError, match="known layout is 721 × 721"):
        scenes.product(write_dysno(tmp_path, {}, size=720), scenes.around(MOSCOW))


def test_jaxa_depth_is_in_metres_and_both_orbits_are_averaged(tmp_path):
    write_jaxa(tmp_path, {MOSCOW: 300, QUEBEC_CITY: 455, YAKUTSK: -32767})
    write_jaxa(tmp_path, {MOSCOW: 200, YAKUTSK: -1}, orbit="A")
    depths = [scenes.value_at(tmp_path / "*.h5", place, "snow_depth") for place in (MOSCOW, QUEBEC_CITY, YAKUTSK)]
    np.testing.assert_allclose(depths, [0.25, 0.455, np.nan], rtol=1e-6)


def test_another_jaxa_quantity_is_not_taken_for_snow(tmp_path):
    with pytest.raises(InputError, match="Soil Moisture"):
        scenes.product(write_jaxa(tmp_path, {}, quantity="Soil Moisture"), scenes.around(MOSCOW), "snow_depth")


def test_a_truncated_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"20200201\.he5 is cut short"):
        scenes.product(scenes.cut_short(write_dysno(tmp_path, {})), scenes.around(MOSCOW))
