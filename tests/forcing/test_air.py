import numpy as np
import pytest
import xarray as xr

from spatialda.errors import InputError
from tests import cases
from tests.twins import great_circle_km
from tests.weathers import DAILY, HERE, PHYSICAL, at, everything, forcing, gridded, january, station


def steady(**values):
    source = station(days=1)
    for name, (value, units) in values.items():
        source[name] = xr.full_like(source.tas, value).assign_attrs(units=units)
    return source


def first(source, places=HERE, **settings):
    return {name: values[0] for name, values in everything(forcing(source, **settings), places).items()}


@pytest.mark.parametrize("given", [{"d2m": (273.15, "K")}, {"rh": (49.8, "%")}, {"hurs": (0.498, "1")}])
def test_humidity_matches_the_steam_tables(given):
    """Water's vapour pressure is 611.2 Pa at 0 °C and 1228.2 Pa at 10 °C."""
    source = steady(tas=(10, "degC"), ps=(800, "hPa"), **given).drop_vars("huss")
    assert first(source)["humidity"] == pytest.approx(0.622 * 611.2 / (80_000 - 0.378 * 611.2), rel=3e-3)


def test_a_turning_wind_keeps_its_speed():
    source = steady(u10=(3, "m/s"), v10=(4, "m/s")).drop_vars("sfcWind")
    source.u10[::2] *= -1
    opened = forcing(source, steps=12)
    np.testing.assert_allclose(everything(opened)["wind_speed"], 5, rtol=1e-6)
    assert opened.sensor_heights == {"wind_height_m": 10}


def test_pressure_comes_from_height_or_is_asked_for():
    source = station().drop_vars("ps")
    assert first(source)["pressure"] == pytest.approx(79_495, rel=1e-4)
    with pytest.raises(InputError, match=r"lacks pressure \(or a surface height\)"):
        forcing(source.drop_vars("elevation"))


def test_the_standard_atmosphere_is_lifted_into_itself():
    """At 2 km it has 2 °C and 79,495 Pa, and at 3 km −4.5 °C and 70,109 Pa, where saturation is 0.621 as much."""
    source = steady(tas=(2, "degC"), ps=(79_495, "Pa"), huss=(0.003, "1"), rlds=(280, "W m-2"))
    high = first(source, at((46, 8, 3000)))
    assert (high["temperature"], high["pressure"]) == pytest.approx((-4.5, 70_109), rel=2e-4)
    assert high["humidity"] == pytest.approx(0.003 * 0.621 * 79_495 / 70_109, rel=5e-3)
    assert high["longwave"] == pytest.approx(280 * (268.65 / 275.15) ** 4, rel=1e-5)


def test_snowfall_turns_to_rain_lower_down_and_is_untouched_at_the_gauge():
    source = steady(tas=(1, "degC"), pr=(1, "mm"), prsn=(0.3, "mm"))
    weather = first(source, at((46, 8, 1000), (46, 8, 2000), (46, 8, 3000)), optional=("snowfall",))
    np.testing.assert_allclose(weather["snowfall"], np.array([0, 0.3, 0.8]) * 24, rtol=1e-6)
    assert "snowfall" not in forcing(source.drop_vars("prsn"), optional=("snowfall",)).variables


def test_rain_and_snow_add_up_to_precipitation():
    source = steady(Rainf=(1e-4, "kg/m2/s"), Snowf=(2e-4, "kg/m2/s")).drop_vars("pr")
    assert first(source)["precipitation"] == pytest.approx(25.92)


def test_stations_are_lifted_then_weighted_and_a_silent_one_is_left_out(tmp_path):
    low, high = station(elevation=1000.0), station(lat=46.3, elevation=3000.0, seed=1)
    high.tas[24:48] = np.nan
    low.to_netcdf(tmp_path / "low.nc")
    high.to_netcdf(tmp_path / "high.nc")
    opened = forcing(tmp_path / "*.nc")
    km = great_circle_km(46.1, 8, np.array([46, 46.3]), 8)
    share = ((200 - km) / km) ** 2 / np.sum(((200 - km) / km) ** 2)
    expected = (share[0] * (low.tas.data - 6.5) + share[1] * (high.tas + 6.5)).fillna(low.tas.data - 6.5)
    found = everything(opened, at((46.1, 8, 2000)))["temperature"]
    np.testing.assert_allclose(np.delete(found, range(42, 48)), np.delete(expected.data, range(42, 48)), atol=1e-4)
    assert "no station within 200 km" in opened.lacking(at((8, 46, 0)), january(1, 1))[0]


def test_a_coast_takes_the_nearest_cell_that_has_weather_and_its_height():
    source = gridded()
    for name in source.data_vars.keys() - {"orog"}:
        source[name][..., :4] = np.nan
    opened, cell = forcing(source), source.isel(lat=3, lon=4)
    expected = cell.tas + 6.5e-3 * (cell.orog - 10)
    np.testing.assert_allclose(everything(opened, at((45.76, 7.55, 10)))["temperature"], expected, atol=1e-4)
    assert list(opened.lacking(at((45.76, 7.55), (45.76, 7.1)), january(1, 4))) == [1]


@pytest.mark.parametrize(
    ("name", "scale", "offset", "complaint"),
    [
        ("tasmin", 1, 273.15, r"temperature_min is 2\d\d.*forcing.variables.temperature_min.units"),
        ("pr", 1e-3, 0, "precipitation is never above 0.0.*metres called mm"),
        ("pr", 1e3, 0, "outside 0 to 5000"),
    ],
)
def test_mislabelled_units_are_caught_even_by_a_run_of_three_days(name, scale, offset, complaint):
    source = cases.forcing("2020-01-01", "2020-02-29")
    source[name].values = source[name].values * scale + offset
    with pytest.raises(InputError, match=complaint):
        forcing(source, DAILY).lacking(HERE, january(1, 3))


def test_a_dry_spell_passes_and_so_does_a_desert_whose_units_are_confirmed():
    source = cases.forcing("2020-01-01", "2020-02-29")
    source.pr[:31] *= 1e-3
    assert forcing(source, DAILY).lacking(HERE, january(1, 31)) == {}
    desert = forcing(source.isel(time=slice(31)), DAILY, variables={"precipitation": {"units": "mm"}})
    assert desert.lacking(HERE, january(1, 31)) == {}


@pytest.mark.parametrize(
    ("folder", "days", "heights"),
    [("sites/cdp", 366, (1.5, 10)), ("sites/swa", 1461, (3.4, 3.8)), ("mammoth", 336, ())],
)
def test_real_stations_come_back_as_they_are_over_their_whole_span(real_data, folder, days, heights):
    source = xr.load_dataset(real_data / folder / "forcing.nc")
    opened = forcing(real_data / folder / "forcing.nc", optional=("snowfall",))
    assert (len(opened.days()), tuple(opened.sensor_heights.values())) == (days, heights)
    weather = everything(opened, at((source.lat, source.lon, source.elevation)))
    assert set(weather) - set(PHYSICAL) == ({"snowfall"} if "snowfall_flux" in source else set())
    np.testing.assert_allclose(weather["precipitation"], source.precipitation_flux * 86400, rtol=1e-6)
    np.testing.assert_array_equal(weather["humidity"], source.specific_humidity)
