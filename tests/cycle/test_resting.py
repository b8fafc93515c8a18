"""`energy-balance` on bare ground, where the members share one run of the soil."""

import numpy as np
import pytest
import xarray as xr

from spatialda.cycle import block
from spatialda.demo.weather import three_hourly
from spatialda.models.energy_balance.model import EnergyBalance
from spatialda.pipeline import Pipeline
from spatialda.planning.defaults import as_begun
from tests import cases

NOISE = {"precipitation": {"kind": "lognormal", "sd": 0.5}, "temperature": {"sd": 1}}


def settings(last_warm_day, **model):
    """Warm days with rain, then snow. The west turns cold three days sooner."""
    daily = cases.forcing("2016-11-01", "2016-11-16")
    warm = xr.DataArray(np.arange(1, 17), dims="time") <= last_warm_day - 3 * (daily.lon < 8.2)
    daily = daily.assign({name: daily[name].copy(data=daily[name] + 28 * warm) for name in ("tasmin", "tasmax")})
    return {
        "model": {"name": "energy-balance", "step_hours": 3} | model,
        "forcing.path": three_hourly(daily),
        "period.end": "2016-11-16",
        "ensemble": {"size": 8, "perturb": NOISE},
        "observations": [],
    }


def test_a_summer_s_members_have_the_soil_of_an_unperturbed_run_and_only_that_is_stepped(case, monkeypatch):
    sizes, step = set(), EnergyBalance.step
    alone = case.run(settings(30) | {"ensemble": {"size": 1, "perturb": {}}})
    monkeypatch.setattr(EnergyBalance, "step", lambda *given: sizes.add(given[1]["swe"].shape[1]) or step(*given))
    resting = case.run(settings(30))
    soil = resting.ensemble().soil_temperature_2
    assert sizes == {1} and soil.min() > 5
    assert abs(soil - alone.ensemble().soil_temperature_2.squeeze("member", drop=True)).max() < 1e-3
    np.testing.assert_allclose(resting.maps.runoff, alone.maps.runoff, atol=1e-4)


@pytest.mark.parametrize("model", [{}, {"forest_fraction": 0.4, "depletion": True}])
def test_the_first_snow_is_as_without_resting_and_the_strips_do_not_matter(case, model, monkeypatch):
    resting, running = (case.run(settings(8, rests=rests, **model)) for rests in (True, False))
    assert running.maps.swe[-1].mean() > 5 and not resting.maps.swe.equals(running.maps.swe)
    np.testing.assert_allclose(resting.maps.swe, running.maps.swe, atol=0.5)

    monkeypatch.setattr(block, "VALUES_PER_STRIP", 200)
    cases.assert_same_results(resting, case.run(settings(8, **model) | {"grid.tile": 6}))


def test_a_store_of_the_first_release_goes_on_without_it():
    pipeline = Pipeline(forcing={"path": "weather.nc"}, model={"name": "energy-balance"})
    assert pipeline.model.rests and not as_begun(pipeline, 1).model.rests
