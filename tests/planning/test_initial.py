"""A run that begins from a map of snow, or from another store. All data are synthetic."""

import logging
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import spatialda as sda
from spatialda.calibrate.objective import Objective
from spatialda.calibrate.study import scratch_plan
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.cycle.stations import StationSimulation
from spatialda.demo.weather import three_hourly
from spatialda.ensemble.initial import InitialSnow
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.grid.places import Places
from spatialda.methods.base import OpenLoop
from spatialda.models import MODELS
from spatialda.observations.gridded import averaging, one_day
from spatialda.planning.identity import refuse_changes
from spatialda.planning.learning import plan_learning
from spatialda.planning.plan import make_plan
from tests.cases import Case, assert_same_results, contents, elevation, forcing, stations
from tests.scenes import write_geotiff

START, EVE = date(2016, 12, 1), "2016-11-30"
SHORT = {"period.start": START, "period.end": "2016-12-03"}


def snow(values=120.0, name="swe", units="mm", day=EVE):
    """A map on the case's own grid, sea included."""
    cells = elevation().copy(data=np.broadcast_to(values, elevation().shape).astype(float)).rename(name)
    cells.attrs = {"units": units} if units else {}
    return cells.expand_dims(time=pd.to_datetime([day])) if day else cells


SLOPE = np.linspace(0, 240, 99).reshape(9, 11)
LAND = np.isfinite(elevation().to_numpy())


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return Case.write(tmp_path_factory.mktemp("initial"))


def planned(case, path, more=None, **keys):
    settings = SHORT | {"output.store": case.folder / "planned.zarr", "initial": {"path": path, **keys}} | (more or {})
    return make_plan(sda.Pipeline.load(case.pipeline, settings))


def on_land(plan, name="swe"):
    return plan.layout.initial_maps[name][LAND]


def kept(run, group="initial"):
    return xr.open_zarr(run.store, group=group)


def assert_budget_closes(series, before):
    change = series.swe.to_numpy() - np.concatenate([before[None], series.swe[:-1]])
    supply = series.precipitation + series.swe_increment - series.runoff - series.sublimation
    np.testing.assert_allclose(change, supply, atol=2e-3)


# The members


@pytest.mark.parametrize("name", ["hydrotel", "energy-balance"])
@given(swe=st.floats(0.5, 5000), density=st.floats(100, 390), spread=st.floats(0, 1), patchy=st.booleans())
def test_members_have_the_maps_mean_and_density_and_need_no_repair(name, swe, density, spread, patchy):
    model = MODELS[name](**{"depletion": True, "forest_fraction": 0.4} if patchy else {})
    places = Places(np.array([46.0, 47.0]), np.array([8.0, 8.0]), np.zeros(2))
    amount = np.array([swe, 0], np.float32)
    pack = InitialSnow(START, 200, True, amount, amount / np.float32(density), np.full(2, spread, np.float32), amount)
    static = StaticFields(places, model.parameters_at(places), np.arange(2), initial=pack)
    setup = Setup(1, False, model, EnsembleSettings(size=2000, perturb={}), OpenLoop(), ())
    laid, later = (Simulation.resumed(setup, static, None, day) for day in (START, date(2017, 9, 1)))
    mean, sd = laid.mean_and_spread("swe")
    np.testing.assert_allclose(mean, amount, rtol=1e-4)
    np.testing.assert_allclose(sd[0] / swe, spread, rtol=0.15, atol=1e-4)
    np.testing.assert_allclose(laid.mean(laid.observe("snow_depth")), amount / density, rtol=1e-4)
    assert later.bare().all()
    repaired = laid.ensemble.copy().fields
    model.repair(repaired, laid.parameters)
    for field, values in laid.ensemble.fields.items():
        np.testing.assert_allclose(repaired[field], values, rtol=1e-4, atol=1e-3, err_msg=field)
        np.testing.assert_array_equal(values[1], later.ensemble.fields[field][1])


@pytest.mark.parametrize("seed", range(5))
def test_a_few_members_have_the_spread_that_was_asked_for(seed):
    model, place = MODELS["hydrotel"](), Places(np.array([46.0]), np.array([8.0]), np.zeros(1))
    swe, depth, spread = np.array([[300], [1], [0.2]], np.float32)
    pack = InitialSnow(START, 200, True, swe, depth, spread, swe)
    static = StaticFields(place, model.parameters_at(place), np.arange(1), initial=pack)
    setup = Setup(seed, False, model, EnsembleSettings(size=8, perturb={}), OpenLoop(), ())
    members = Simulation.resumed(setup, static, None, START).observe("swe")[0]
    assert np.log(members).var() == pytest.approx(np.log(1 + 0.2**2), rel=1e-3)


# A winter taken up on 1 February


@pytest.fixture(scope="module")
def winter(tmp_path_factory):
    """Daily pillows, in a truth with 60 % more precipitation, which a run from a map has to learn again."""
    case = Case.write(tmp_path_factory.mktemp("winter"))
    forcing("2016-12-01", "2017-03-01").to_netcdf(case.folder / "forcing" / "wy2017.nc")
    settings = {"period": {"start": START, "end": "2017-03-01"}}
    case.observe_a_wetter_truth(settings)
    settings |= {"method": {"name": "hybrid"}, "observations.0.every_days": 1, "observations.0.error": {"absolute": 2}}
    whole = case.run(settings)
    return case, settings | {"period": {"start": "2017-02-01", "end": "2017-03-01"}}, whole


def test_a_run_from_another_runs_swe_map_is_within_five_percent_a_month_later(winter):
    case, settings, whole = winter
    whole.maps.swe.sel(time=["2017-01-31"]).to_netcdf(path := case.folder / "swe.nc")
    theirs, ours = (
        run.maps.swe.sel(time="2017-03-01").load() for run in (whole, case.run(settings | {"initial.path": path}))
    )
    assert theirs.mean() > 100
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 0.05 * theirs.mean()


def test_so_is_the_energy_balance_model_on_a_coarser_map(case):
    """One unperturbed member. Both runs have cells of one height, so that a mean of four cells says enough."""
    weather = three_hourly(forcing("2017-01-01", "2017-03-01"))
    settings = {"forcing.path": weather, "model": {"name": "energy-balance", "step_hours": 3}, "observations": []}
    settings |= {"ensemble": {"size": 1, "perturb": {}}, "method": {"name": "open-loop"}}
    settings["grid.elevation"] = elevation().copy(data=np.full((9, 11), 1500.0))[:8, :10]
    theirs = case.run(settings | {"period": {}}).maps.swe.load()
    coarse = theirs.sel(time=["2017-01-31"]).coarsen(lat=2, lon=2).mean()
    run = case.run(settings | {"period": {"start": "2017-02-01"}, "initial.path": coarse})
    ours = run.maps.load()
    assert coarse.mean() > 0.3 * theirs[-1].mean() > 20
    assert np.sqrt(((ours.swe[-1] - theirs[-1]) ** 2).mean()) < 0.05 * theirs[-1].mean()
    assert_budget_closes(ours, kept(run).swe.to_numpy())


def test_a_store_also_gives_its_density_its_spread_and_its_stations(winter):
    case, settings, whole = winter
    before, eve = contents(whole.store), whole.maps.sel(time="2017-01-31").load()
    plan = planned(case, whole.store, settings | {"period.start": "2017-02-01", "period.end": "2017-02-01"})
    np.testing.assert_array_equal(on_land(plan, "snow_depth"), eve.snow_depth.values[LAND])
    np.testing.assert_allclose(on_land(plan, "spread"), (eve.swe_ensemble_spread / eve.swe).values[LAND], rtol=1e-6)

    theirs = whole.stations.sel(time="2017-01-31", station=plan.stations.network.stations.index.to_numpy()).load()
    assert (theirs.swe != theirs.swe_left_out).any()
    run = StationSimulation(plan.setup, plan.stations, None, date(2017, 2, 1), None)
    np.testing.assert_allclose(run.assimilating.mean_and_spread("swe")[0], theirs.swe, rtol=1e-5)
    np.testing.assert_allclose(run.leave_out.summary()["swe_left_out"], theirs.swe_left_out, rtol=1e-5)
    np.testing.assert_allclose(run.simulations["_open_loop"].observe("swe")[:, 0], theirs.swe_left_out, rtol=1e-5)
    with scratch_plan(plan.pipeline) as fitting:
        names = fitting.stations.network.stations.index.to_numpy()
        np.testing.assert_array_equal(fitting.stations.static.initial.swe, theirs.swe_left_out.sel(station=names))
    assert contents(whole.store) == before


def test_a_store_is_refused_as_its_own_start_and_for_a_day_that_it_lacks(winter):
    case, settings, whole = winter
    before = contents(whole.store)
    with pytest.raises(sda.InputError, match="which this run would write over"):
        case.run(settings | {"initial.path": whole.store}, whole.store, overwrite=True)
    assert contents(whole.store) == before
    with pytest.raises(sda.InputError, match="holds 2016-12-01 to 2017-03-01, but a run from 2016-12-01 needs"):
        planned(case, whole.store)


# Runs


@pytest.fixture(scope="module")
def begun(shared):
    snow(SLOPE).to_netcdf(path := shared.folder / "slope.nc")
    settings = SHORT | {"initial.path": path, "observations.0.every_days": 1}
    return settings, shared.run(settings)


def test_water_balances_from_the_map_and_the_open_loop_starts_from_it_too(begun):
    _, run = begun
    np.testing.assert_allclose(kept(run).swe, np.where(LAND, SLOPE, np.nan), rtol=1e-6)
    assert_budget_closes(run.maps.load(), kept(run).swe.to_numpy())
    assert_budget_closes(run.stations.load(), kept(run, "initial/stations").swe.to_numpy())
    assert np.nanmax(abs(run.maps.swe_open_loop[0] - SLOPE)) < 30


def test_blocks_restarts_late_stations_and_a_deleted_map_change_no_bit(begun, case, caplog):
    settings, whole = begun
    path = shutil.copy(settings["initial.path"], case.folder)
    settings = settings | {"initial.path": path, "grid.tile": 4}
    withheld = case.folder / "withheld.csv"
    stations("W", 3, count=1).to_csv(withheld, index=False)
    case.run(settings, "daily.zarr", until="2016-12-01")
    (case.folder / "slope.nc").unlink()
    stations("W", 3).to_csv(withheld, index=False)
    with caplog.at_level(logging.INFO):
        assert_same_results(case.run(settings, "daily.zarr"), whole)
    assert "goes on with the store's copy" in caplog.text
    assert_same_results(case.run(settings, "daily.zarr", replay_from=START), whole)


def test_an_outlook_from_the_first_day_needs_no_map_that_was_in_memory(shared):
    settings = SHORT | {"initial.path": snow(SLOPE), "uncertainty": False}
    stopped, longer = (sda.open_run(shared.run(settings, until=until).store) for until in (START, None))
    ahead = {"weather": forcing("2016-12-02", "2016-12-03"), "days": 2, "start": START}
    one, other = (run.forecast(f"{run.store}-outlook.zarr", **ahead).maps.swe.load() for run in (stopped, longer))
    xr.testing.assert_equal(one, other)
    assert one.mean() > SLOPE[LAND].mean() - 20


def test_a_changed_map_is_noticed_and_a_moved_one_is_not(begun, shared, tmp_path, caplog):
    settings, run = begun

    def resumed(changes):
        return make_plan(sda.Pipeline.load(shared.pipeline, settings | {"output.store": run.store} | changes))

    resumed({"initial.path": shutil.copy(settings["initial.path"], tmp_path / "moved.nc")})
    assert "initial map" not in caplog.text
    for name in "slope.nc", "other.nc":
        snow(SLOPE * 1.01).to_netcdf(tmp_path / name)
    plan = resumed({"initial.path": tmp_path / "slope.nc"})
    assert "Use --overwrite to start again from the new one" in caplog.text
    np.testing.assert_allclose(on_land(plan), SLOPE[LAND], rtol=1e-6)
    for changes, cause in [
        ({"initial.path": tmp_path / "other.nc"}, "differs at 91 places from the one that"),
        ({"initial.path": tmp_path / "misspelt.nc"}, "no such file. Correct initial.path"),
        ({"initial.spread": 0.5}, "initial.spread was null and is now 0.5"),
        ({"initial": None}, "initial was set and is now null"),
    ]:
        with pytest.raises(sda.InputError, match=cause):
            resumed(changes)


def test_a_store_from_before_the_table_goes_on_without_one_and_cannot_gain_one():
    refuse_changes({}, {"initial": "null"}, "old.zarr")
    with pytest.raises(sda.InputError, match="initial was null and is now set"):
        refuse_changes({}, {"initial": "set"}, "old.zarr")


@pytest.mark.parametrize("knows_stations", [True, False])
def test_the_first_reports_correct_only_a_map_that_does_not_know_them(shared, knows_stations):
    """The stations report 13 mm more than the forecast from the map."""
    settings = {"method": {"name": "hybrid"}, "period.end": START, "observations.0.every_days": 1}
    run = shared.run(SHORT | settings | {"initial": {"path": snow(90), "knows_stations": knows_stations}})
    added, series = run.maps.swe_increment.mean().values, run.stations.isel(time=0).load()
    assert abs(added) < 0.01 if knows_stations else added > 13 / 2
    if knows_stations:
        used = series.sel(station=series.station.str.startswith("A"))
        np.testing.assert_allclose(used.swe, used.swe_observed, rtol=1e-4)
        np.testing.assert_allclose(used.swe_left_out, used.swe_forecast, rtol=1e-4)


@pytest.mark.parametrize("method", ["pbs", "es-mda"])
def test_a_smoother_corrects_the_map_and_records_the_water(shared, method):
    """The stations have about 110 mm, which three days of weather could not make of 90."""
    lasting = {"precipitation_factor": {"kind": "lognormal", "sd": 0.3, "memory_days": np.inf}}
    settings = {"method": {"name": method}, "ensemble.perturb": lasting, "observations.0.every_days": 1}
    run = shared.run(SHORT | settings | {"initial": {"path": snow(90), "spread": 0.3}})
    series = run.stations.load()
    used = series.sel(station=series.station.str.startswith("A"))
    assert abs(used.swe - used.swe_observed).mean() < 0.5 * abs(used.swe_prior - used.swe_observed).mean()
    assert used.swe_increment[0].mean() > 10
    assert_budget_closes(series, kept(run, "initial/stations").swe.to_numpy())
    assert_budget_closes(run.maps.load(), kept(run).swe.to_numpy())


def test_calibration_and_learning_begin_from_the_map(shared):
    settings = SHORT | {"initial.path": snow(), "calibration.parameters.melt_factor": [1, 10]}
    pipeline = sda.Pipeline.load(shared.pipeline, settings)
    objective = Objective.of(pipeline)
    first, second = objective.misfits(np.array([objective.start] * 2), objective.winters)["swe"].rmse
    assert first == second < 30
    assert all((static.initial.swe == 120).all() for static in plan_learning(pipeline, None).blocks)
    assert plan_learning(pipeline, date(2016, 11, 20)).blocks[0].initial is None


class Layered:
    forcing = ("precipitation", "temperature_max")
    state = {"swe": 0, "snow_depth": 0, "ice": 0}  # noqa: RUF012
    extensive = ("ice",)

    def step(self, state, weather, parameters, day):
        state["ice"] += weather["precipitation"]
        state["swe"], state["snow_depth"] = state["ice"], state["ice"] / 300
        return 0 * state["ice"]


class Repaired(Layered):
    def repair(self, state, parameters):
        state["ice"] = state["swe"]


def test_an_own_model_takes_the_snow_or_is_told_what_it_lacks(shared):
    planned(shared, snow(), {"model.name": f"{__name__}:Repaired"})
    with pytest.raises(sda.InputError, match=r"its first step loses that snow\. Give the class a method repair"):
        planned(shared, snow(), {"model.name": f"{__name__}:Layered"})


# Maps


def test_a_finer_geotiff_is_averaged_over_each_cell_a_strip_at_a_time(shared, tmp_path, monkeypatch):
    fine = np.random.default_rng(0).uniform(0.05, 0.2, (36, 44)).astype(np.float32)
    write_geotiff(path := tmp_path / "swe.tif", fine[None], "EPSG:4326", 7.1, 46.9, 0.05)
    for module in averaging, one_day:
        monkeypatch.setattr(module, "STRIP_PIXELS", 5 * 44)
    expected = 1000 * fine.reshape(9, 4, 11, 4).mean(axis=(1, 3))[::-1]
    np.testing.assert_allclose(on_land(planned(shared, path, units="m")), expected[LAND], rtol=1e-5)

    alone = planned(shared, path, {"grid": None}, units="m").stations.static
    rows, columns = ((46.9 - alone.places.lat) // 0.05).astype(int), ((alone.places.lon - 7.1) // 0.05).astype(int)
    np.testing.assert_allclose(alone.initial.swe, 1000 * fine[rows, columns], rtol=1e-6)


def test_depth_and_swe_are_converted_by_the_density(shared):
    """Sturm's alpine class has 303.9 kg/m³ for 1 m of snow on 1 February."""
    february = {"date": "2017-02-01"}
    depth, swe = snow(100, "hs", "cm", None), snow(303.9, day=None)
    np.testing.assert_allclose(on_land(planned(shared, depth, variable="snow_depth", **february)), 303.9, rtol=1e-3)
    np.testing.assert_allclose(on_land(planned(shared, swe, **february), "snow_depth"), 1, rtol=1e-3)
    np.testing.assert_allclose(on_land(planned(shared, depth, variable="snow_depth", density=120)), 120, rtol=1e-6)


def test_a_map_with_depth_and_no_swe_is_read_as_depth(shared):
    depth = snow(50, "hs", "cm")
    for held in depth, xr.merge([depth, snow(270, "tas", "K")]):
        np.testing.assert_allclose(on_land(planned(shared, held, density=240)), 120, rtol=1e-6)
    with pytest.raises(sda.InputError, match="not swe"):
        planned(shared, depth, variable="swe")


def test_a_bare_geotiff_is_swe_in_millimetres_with_a_warning(shared, tmp_path, caplog):
    write_geotiff(path := tmp_path / "snodas.tif", np.full((1, 9, 11), 120, np.float32), "EPSG:4326", 7.1, 46.9, 0.2)
    planned(shared, path, variable="swe", units="mm")
    assert "does not state" not in caplog.text
    assert (on_land(planned(shared, path)) == 120).all()
    assert "does not state its variable or units, so it is read as SWE in mm" in caplog.text
    planned(shared, path, units="cm")
    assert "does not state its variable, so it is read as SWE in cm" in caplog.text


def test_a_pattern_of_files_gives_the_eve(shared, tmp_path):
    for day, amount in (29, 100), (30, 110):
        snow(amount, day=None).to_netcdf(tmp_path / f"swe_201611{day}.nc")
    (tmp_path / "swe_20161201.nc").write_text("half written")
    for pattern in "swe_*.nc", "swe_%Y%m%d.nc":
        assert (on_land(planned(shared, tmp_path / pattern)) == 110).all()
    with pytest.raises(sda.InputError, match=r"holds 2016-11-29, .* period\.start = 2016-11-30, .*date = 2016-11-29"):
        planned(shared, tmp_path / "swe_20161129.nc")
    assert (on_land(planned(shared, tmp_path / "swe_20161129.nc", date="2016-11-29")) == 100).all()


def test_a_small_gap_is_filled_with_a_warning_and_a_large_one_on_request(shared, caplog):
    rows = np.arange(9.0)[:, None].repeat(11, axis=1) + 120
    rows[8] = np.nan
    assert (planned(shared, snow(rows)).layout.initial_maps["swe"][8] == 127).all()
    assert "no value at 11 of the grid's 83 cells" in caplog.text
    rows[7] = np.nan
    with pytest.raises(sda.InputError, match=r"no value at 22 of the grid's 83 cells.*initial\.fill_km = 45"):
        planned(shared, snow(rows))
    assert (planned(shared, snow(rows), fill_km=45).layout.initial_maps["swe"][7:] == 126).all()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (snow().isel(lon=slice(0, 5)), "It covers lat 45.2 to 46.8, lon 7.2 to 8, and the grid lat"),
        (snow().assign_coords(lon=elevation().lon + 90), r"no value at 83 of the grid's 83 cells.*whole grid\.$"),
        (snow(day="2016-12-01"), "holds 2016-12-01, but a run from 2016-12-01 needs the snow at the end of 2016-11-30"),
        (snow(0.12, units=None), "does not state its units, and as SWE in mm it would have no more than 0.12"),
        (snow(40, "snow_depth", None), "has no units"),
        (xr.merge([snow(units="K"), snow(0.4, "snow_depth", "m")]), 'unknown units "K"'),
        (snow(units="K"), 'unknown units "K"'),
        (snow(units="m"), 'holds up to 120, which in "m" is a flag or an impossible snow water equivalent'),
        (snow(0.4, "snow_cover", "1"), "holds snow_cover .*, not swe"),
    ],
)
def test_a_wrong_map_is_refused_with_the_cause(shared, given, cause):
    with pytest.raises(sda.InputError, match=cause):
        planned(shared, given)


def test_a_possible_but_wrong_unit_is_pointed_out(shared, caplog):
    planned(shared, snow())
    assert "Check its unit" not in caplog.text
    planned(shared, snow(12))
    assert "has a mean swe of 12 mm at 8 stations, which report 1" in caplog.text
    planned(shared, snow(0.12), {"observations": []})
    assert "no more than 0.12 mm of SWE anywhere" in caplog.text
