import gzip
import shutil
from datetime import date

import numpy as np
import pytest

from spatialda.dates import days_from
from spatialda.errors import InputError
from tests import scenes
from tests.scenes import MOSCOW, QUEBEC_CITY, YAKUTSK

POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6371200 +units=m"
QUEBEC_PIXEL = (383, 157)


def write_bands(path, count):
    bands = np.zeros((count, 706, 706), np.uint8)
    bands[:, *QUEBEC_PIXEL] = np.arange(count)
    return scenes.write_geotiff(path, bands, POLAR, -8405812, 8405812, 23812.4986, nodata=5, interleave="band")


def test_the_real_january_mean_has_its_known_depths(real_data, tmp_path):
    undated = real_data / "formats/other_grids/cmc_january_mean_depth_1999-2018.tif"
    with pytest.raises(InputError, match="has no date"):
        scenes.product(undated, scenes.around(MOSCOW), "snow_depth")
    path = shutil.copyfile(undated, tmp_path / "cmc_2018-01-15.tif")
    depths = [scenes.value_at(path, place, "snow_depth") for place in (QUEBEC_CITY, MOSCOW, YAKUTSK)]
    np.testing.assert_allclose(depths, [0.4462, 0.2000, 0.2664], atol=5e-5)


def test_bands_are_the_days_of_the_year_in_the_name(tmp_path):
    cmc = scenes.product(
        write_bands(tmp_path / "cmc_sdepth_dly_1998_v01.2.tif", 153), scenes.around(QUEBEC_CITY), "snow_depth"
    )
    assert cmc.days == set(days_from(date(1998, 7, 31), date(1998, 12, 30)))
    depths = [cmc.read(day)[1, 1] for day in (date(1998, 7, 31), date(1998, 8, 5), date(1998, 12, 30))]
    np.testing.assert_allclose(depths, [0, np.nan, 1.52])


def test_bands_that_do_not_fill_a_year_are_not_given_dates(tmp_path):
    with pytest.raises(InputError, match="12 bands are not the days"):
        scenes.product(write_bands(tmp_path / "cmc_sdepth_mly_2001.tif", 12), scenes.around(MOSCOW), "snow_depth")


@pytest.mark.parametrize(("suffix", "newline"), [("txt", "\r\n"), ("txt.gz", "\n")])
def test_text_gives_whole_days_and_names_a_broken_one(tmp_path, suffix, newline):
    lines = []
    for stamp, depth in (("2019010100", "12.5"), ("2019010300", "40.0"), ("2019010400", "41.0")):
        rows = [" 0.0" * 706] * 706
        rows[QUEBEC_PIXEL[0]] = " 0.0" * QUEBEC_PIXEL[1] + f" {depth}" + " 0.0" * (705 - QUEBEC_PIXEL[1])
        lines += [stamp, *rows]
    content = newline.join(lines[:-9]).encode()
    path = tmp_path / f"depth.{suffix}"
    path.write_bytes(gzip.compress(content, 1) if "gz" in suffix else content)
    cmc = scenes.product(path, scenes.around(QUEBEC_CITY), "snow_depth")
    np.testing.assert_allclose([cmc.read(day)[1, 1] for day in (date(2018, 12, 31), date(2019, 1, 2))], [0.125, 0.4])
    assert cmc.read(date(2019, 1, 1)) is None
    with pytest.raises(InputError, match=f"depth.{suffix} is cut short"):
        cmc.read(date(2019, 1, 3))
