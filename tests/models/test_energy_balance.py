import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from benchmarks.energy_balance import SITES, depth_error
from spatialda.errors import InputError
from spatialda.models.energy_balance.model import LIMITS, EnergyBalance
from tests.models.driving import STILL, Driver

VARIANTS = {
    "three layers": EnergyBalance(),
    "three hours": EnergyBalance(step_hours=3, cover_curve="niu-yang"),
    "bulk": EnergyBalance(snow_layers=1, step_hours=2),
    "jules": EnergyBalance(snow_layers=1, fixed_density=250, liquid_capacity=0, step_hours=3),
}
variants = pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)
SOIL = np.array([0.1, 0.3, 0.6, 1.0])


def thicknesses(depth):
    """Noah-MP's table."""
    if depth <= 0.05:
        return [depth, 0, 0]
    if depth <= 0.1:
        return [depth / 2, depth / 2, 0]
    if depth <= 0.25:
        return [0.05, depth - 0.05, 0]
    return [0.05, (depth - 0.05) / 2, (depth - 0.05) / 2] if depth <= 0.45 else [0.05, 0.2, depth - 0.25]


def layered(state, name):
    return np.array([field[0] for key, field in state.items() if key[:-2] == name], float)


def stored_energy(state):
    """J/m² in the snow and the soil, from ice and unfrozen soil at 0 °C."""
    density, soil = layered(state, "density"), layered(state, "soil_temperature")
    shares = density * (
        np.array([thicknesses(max(d, 1e-12)) for d in state["snow_depth"][0]]).T if len(density) > 1 else 1
    )
    snow = 0.334e6 * state["swe"][0] * (shares * layered(state, "wetness")).sum(0) / shares.sum(0)
    return snow + SOIL @ (2.2e6 * soil + 200 * 0.334e6 * np.clip(soil / 2, -1, 0))


@variants
def test_water_and_energy_close_every_day(model):
    point, peak = Driver(model, 40), 0
    point.day(temperature=8)
    for weather in point.winter(1):
        before, weather = point.copy_of_state(), point.weather(**weather)
        totals = model.totals(point.state, weather, point.parameters, False)
        gained = point.state["swe"].astype(float) - before["swe"]
        assert abs(gained + totals["runoff"] + totals["sublimation"] - weather["precipitation"].mean(0)).max() < 1e-3
        watts = (stored_energy(point.state) - stored_energy(before) - totals["energy_gain"]) / 86400
        assert abs(watts).max() < 0.005
        peak = max(peak, np.median(point.state["swe"]))
    assert peak > 30 and np.median(point.state["swe"]) == 0


def ripe(model, **parameters):
    """Half a metre of snow at 0 °C, on soil at all but 0 °C."""
    soil = {f"soil_temperature_{k}": 1e-6 for k in range(1, 5)}
    return Driver(model, liquid_capacity=0, **parameters).put(swe=200, snow_depth=0.5, **soil)


SATURATED = {"temperature": 0, "humidity": 0.622 * 611.2 / 80_000, "longwave": 5.670374e-8 * 273.15**4}
"""Air that exchanges nothing with melting snow."""


@variants
def test_radiation_melts_a_ripe_pack_by_the_heat_of_fusion(model):
    runoff = ripe(model).day(**SATURATED | {"longwave": SATURATED["longwave"] + 100}).runoff
    assert runoff == pytest.approx(0.99 * 100 * 86400 / 0.334e6, rel=1e-3)


def test_warm_rain_melts_snow_by_its_own_heat():
    air = SATURATED | {"temperature": 8, "wind_speed": 0}
    wet, dry = (ripe(EnergyBalance()).day(**air, precipitation=rain).runoff for rain in (50, 0))
    assert wet - dry == pytest.approx(50 * (1 + 8 * 4180 / 0.334e6), rel=1e-3)


def test_a_cold_pack_refreezes_rain():
    point = Driver(EnergyBalance()).put(swe=300, snow_depth=1).put(wetness_1=-0.1, wetness_2=-0.1, wetness_3=-0.1)
    water = point.day(**SATURATED, precipitation=10, snowfall=0)
    assert water.runoff == 0 and point.state["swe"] + water.sublimation == pytest.approx(310)
    assert point.state["wetness_3"] < 0


def test_the_surface_settles_where_the_bulk_formulas_balance():
    air, wind, humidity, pressure = 263.15, 6.0, 0.001, 80_000
    density, neutral = pressure / (287.05 * air), 0.16 / np.log(10 / 0.005) / np.log(2 / 0.0005)

    def vapour_and_gain(surface):
        richardson = min(9.81 * (air - surface) * 10**2 / (2 * air * wind**2), 0.2)
        exchange = density * wind * neutral / (1 + 15 * richardson * np.sqrt(1 + 5 * richardson))
        vapour = exchange * (
            0.622 * 611.2 * np.exp(22.46 * (surface - 273.15) / (surface - 0.53)) / pressure - humidity
        )
        return vapour, 0.99 * (200 - 5.670374e-8 * surface**4) + 1005 * exchange * (air - surface) - 2.835e6 * vapour

    expected = brentq(lambda surface: vapour_and_gain(surface)[1], 240, air)
    point = Driver(EnergyBalance(snow_layers=1, fixed_density=50)).put(swe=2000)  # deep enough to insulate
    water = [point.day(temperature=-10, wind_speed=wind, humidity=humidity, longwave=200) for _ in range(2)][-1]
    assert point.state["surface_temperature"] + 273.15 == pytest.approx(expected, abs=0.01)
    assert water.sublimation == pytest.approx(86400 * vapour_and_gain(expected)[0], rel=0.01)


def test_conduction_matches_a_dense_implicit_solve():
    point = Driver(EnergyBalance(step_hours=3, fixed_density=300), albedo_decay=0.01).put(swe=180)
    start = np.array([-12.0, -8, -3, 1, 2, 3, 4])
    point.put(**{f"wetness_{k + 1}": start[k] * 2100 / 0.334e6 for k in range(3)}, surface_temperature=-14)
    point.put(**{f"density_{k + 1}": 300 for k in range(3)}, **{f"soil_temperature_{k}": k for k in range(1, 5)})
    one_step = {name: values[:1] for name, values in point.weather(temperature=-14, wind_speed=0).items()}
    point.model.totals(point.state, one_step, point.parameters, False)

    thickness = np.array([0.05, 0.2, 0.35, *SOIL])
    capacity = thickness * ([300 * 2100] * 3 + [2.2e6] * 4) / 86400
    half = thickness / 2 / ([0.024 - 1.23e-4 * 300 + 2.5e-6 * 300**2] * 3 + [1.0] * 4)
    links = 1 / (half[:-1] + half[1:])
    matrix = np.diag(capacity + np.r_[1 / half[0], links] + np.r_[links, 0]) - np.diag(links, 1) - np.diag(links, -1)
    expected = np.linalg.solve(
        matrix, capacity * start + np.eye(7)[0] * point.state["surface_temperature"][0] / half[0]
    )
    found = np.r_[layered(point.state, "wetness") * 0.334e6 / 2100, layered(point.state, "soil_temperature")]
    np.testing.assert_allclose(found[:, 0], expected, atol=0.01)


@pytest.mark.parametrize(
    ("air", "base", "power"), [({"temperature": -15}, 0.94, 0.58), (SATURATED | {"longwave": 320}, 0.82, 0.46)]
)
def test_albedo_ages_along_noahs_curves(air, base, power):
    point = ripe(EnergyBalance(), albedo_decay=1, satellite_albedo=0.7)
    point.put(surface_temperature=air["temperature"])
    for days in range(1, 6):
        point.day(**air)
        assert point.observe("albedo") == pytest.approx(0.775 * base**days**power, rel=1e-3)
    point.day(precipitation=300, temperature=-10)
    assert point.observe("albedo") > 0.76


@pytest.mark.parametrize(("air", "first", "density"), [(-20, 50, 50), (-6, 50, 50 + 1.7 * 27), (-20, 0, 20)])
def test_new_snow_has_noahs_density(air, first, density):
    point = Driver(EnergyBalance(), compaction=0, fresh_density=first)
    point.put(**{f"soil_temperature_{k}": air for k in range(1, 5)}).day(
        precipitation=80, temperature=air, longwave=180
    )
    assert point.state["swe"] / point.state["snow_depth"] == pytest.approx(density, rel=0.01)


def test_cover_follows_the_chosen_curve():
    swe, depth = np.array([0, 5, 20, 40, 90.0]), np.array([0, 0.05, 0.05, 0.1, 0.3])
    noah, niu = (Driver(EnergyBalance(cover_curve=c), 5).put(swe=swe, snow_depth=depth) for c in ("noah", "niu-yang"))
    share = np.minimum(swe / 40, 1)
    assert noah.observe("snow_cover")[0] == pytest.approx(1 - np.exp(-2.6 * share) + share * np.exp(-2.6), abs=1e-6)
    assert niu.observe("snow_cover")[0] == pytest.approx([0, *np.tanh(depth[1:] ** 2 / swe[1:] / 2.5e-4)], abs=1e-6)


def test_the_forcings_snowfall_overrides_the_temperature():
    cold = {"temperature": -10, "precipitation": 20}
    assert Driver(EnergyBalance(), precipitation_factor=2).day(**cold).snowfall == pytest.approx(40)
    assert Driver(EnergyBalance(), precipitation_factor=2).day(**cold, snowfall=5).snowfall == pytest.approx(10)


def test_dry_air_snows_where_moist_air_rains():
    snowfall = Driver(EnergyBalance(), 2).day(temperature=3, precipitation=10, humidity=[0.001, 0.01]).snowfall
    assert snowfall[0] == pytest.approx([10, 0])


def test_the_simple_pack_keeps_its_density_and_holds_no_water():
    point = Driver(VARIANTS["jules"], 10)
    for weather in point.winter(2, 60):
        point.day(**weather)
        np.testing.assert_allclose(point.state["swe"], 250 * point.state["snow_depth"], rtol=1e-5)
        assert (point.state["wetness_1"] <= 0).all()


@variants
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_extreme_weather_and_parameters_stay_finite(model, seed):
    random = np.random.default_rng(seed)
    point = Driver(model, 300, **{name: random.choice(limits, 300) for name, limits in LIMITS.items()})
    point.put(swe=random.choice([0, 0.0011, 0.1, 5, 9000], 300))
    extremes = [0, 1e-6, 300], [-80, 0, 45], [0, 1400], [40, 600], [0, 0.05], [0, 60], [30_000, 108_000]
    for _ in range(6):
        water = point.day(**{name: random.choice(values, 300) for name, values in zip(STILL, extremes, strict=True)})
        assert np.isfinite([*point.state.values(), water.runoff, point.observe("albedo")]).all()
        assert (point.state["swe"] >= 0).all() and (water.runoff >= 0).all()


@variants
def test_a_members_result_does_not_depend_on_its_neighbours(model):
    crowd, few = Driver(model, 150), {member: Driver(model) for member in (0, 77, 149)}
    for weather in crowd.winter(3, 40):
        crowd.day(**weather)
        for member, alone in few.items():
            alone.day(**{name: values[..., member : member + 1] for name, values in weather.items()})
            assert all(alone.state[name][0, 0] == field[0, member] for name, field in crowd.state.items())


def test_the_soil_starts_unfrozen_and_near_the_air():
    point = Driver(EnergyBalance(), 3)
    point.day(temperature=np.array([-30, 6, 35]), longwave=[170, 330, 480], humidity=[0, 0.006, 0.02])
    assert point.state["soil_temperature_4"][0] == pytest.approx([2, 6, 10], abs=0.3)


def test_the_pipelines_sensor_heights_outrank_the_files():
    model = EnergyBalance(wind_height_m=3).with_sensor_heights({"wind_height_m": 10, "temperature_height_m": 1.5})
    assert (model.wind_height_m, model.temperature_height_m) == (3, 1.5)
    low, high = (ripe(m).day(temperature=8, humidity=0.006, longwave=310).runoff for m in (model, EnergyBalance()))
    assert low > 1.2 * high
    with pytest.raises(InputError, match=r"Set model\.wind_height_m"):
        EnergyBalance().with_sensor_heights({"wind_height_m": 0})


def test_daily_weather_is_refused_by_naming_what_is_missing(case):
    with pytest.raises(InputError, match=r"(?s)humidity.*wind"):
        case.run({"model.name": "energy-balance"})


def test_depth_at_the_reference_sites_is_as_good_as_fsm(real_data):
    assert np.mean([depth_error(real_data / "sites" / site, EnergyBalance())[1] for site in SITES]) <= 0.41
