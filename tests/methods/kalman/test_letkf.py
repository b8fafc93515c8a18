import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialda.grid.places import Places, distances_km
from spatialda.kernels.sparse import SparseRows
from spatialda.methods.kalman.letkf import Letkf
from spatialda.methods.kalman.transform import ANY_TERMS, MILD, MILD_TERMS, Innovations, transform
from spatialda.observations.settings import Source
from tests.cases import assert_same_results
from tests.hunt import haversine_km, hunt, taper
from tests.methods.kalman.scenes import SWE, lattice, members, observed, only, packs, scattered, updated

plain_letkf = partial(Letkf, localization_km=50, height_scale_m=None, rtpp=0)
"""As Hunt et al. have it."""


def scene(seed, size, count, error=15.0):
    random = np.random.default_rng(seed)
    reports = observed(scattered(random, count), random.uniform(150, 280, count), error, members(random, count, size))
    return packs(members(random, 21, size)), scattered(random, 21), reports


@pytest.mark.parametrize(("terms", "largest"), [(ANY_TERMS, 1e12), (MILD_TERMS, 1 + MILD)])
def test_the_rational_inverse_root_has_seven_digits_over_its_whole_range(terms, largest):
    (shifts, weights), eigenvalues = terms, np.geomspace(1, largest, 2000)
    np.testing.assert_allclose((weights / (eigenvalues[:, None] + shifts)).sum(axis=1), eigenvalues**-0.5, rtol=1e-7)


@given(st.integers(0, 999), st.sampled_from([(32, 32), (40, 150), (100, 33), (100, 70)]), st.sampled_from([1, 5, 200]))
def test_large_problems_are_right_on_either_side_of_the_switch_to_float32(seed, shape, rank):
    """Few independent patterns put the whole trace into one eigenvalue, which is the worst case for rounding."""
    random, (size, count) = np.random.default_rng(seed), shape
    patterns = random.standard_normal((rank, size))
    predicted, prior = (200 + 30 * random.standard_normal((n, rank)) @ patterns / rank**0.5 for n in (count, 20))
    prior = (prior + random.normal(0, 10, prior.shape)).astype(np.float32)
    value, error = random.normal(200, 30, count), np.full(count, 20.0)
    innovations, weight = Innovations.of(value, error, predicted), random.random((20, count))
    weight[::3, 32:] = 0  # so that places of several sizes share a batch
    weight *= (MILD * np.geomspace(1e-3, 10, 20) / (weight @ innovations.spread**2))[:, None]

    def analysed(places):
        fields, near = prior[None, places].copy(), SparseRows.of_dense(weight[places]).without_zeros()
        transform(fields, near, innovations, np.ones(fields.shape[1]), 0)
        return fields[0]

    for i, together in enumerate(analysed(slice(None))):
        exact = hunt(prior[i], predicted, value, error, weight[i])
        np.testing.assert_allclose(together, exact, atol=5e-5 * prior[i].std())
        assert analysed([i]).tobytes() == together.tobytes()


@given(
    st.integers(0, 999),
    st.sampled_from([2, 3, 8, 24, 61]),
    st.sampled_from([1, 2, 9, 30, 150, 400]),
    st.sampled_from([0.02, 15.0, 1e4]),
    st.sampled_from([None, 1, 9, 40]),
)
def test_it_solves_hunts_equations_with_few_or_many_observations(seed, size, count, error, most):
    prior, places, reports = scene(seed, size, count, error)
    method = plain_letkf(localization_km=50, cutoff_km=120, max_observations=most, inflation=1.3)
    after, _ = updated(method, prior, places, reports)
    for i in range(len(places)):
        weight = taper(haversine_km(places.lat[i], places.lon[i], reports.sites.lat, reports.sites.lon), 50, 120, most)
        for name in ("swe", "snow_depth"):
            before = prior.fields[name][i]
            exact = hunt(before, reports.predicted, reports.value, reports.error, weight, 1 + 0.3 * weight.max())
            exact = exact.mean() + (exact - exact.mean()) * min(before.std(dtype=float) / exact.std(), 1)  # never wider
            np.testing.assert_allclose(after.fields[name][i], exact, atol=1e-5 * before.std(), rtol=2e-7)


def test_one_observation_gives_the_scalar_kalman_update_and_its_gain():
    prior, place = packs(members(np.random.default_rng(0), 1, 500)), lattice(1, 1)
    swe = prior.fields["swe"].astype(float)
    gain = swe.var(ddof=1) / (swe.var(ddof=1) + 20**2)
    after, update = updated(plain_letkf(diagnostics=True), prior, place, observed(place, 260, 20, swe))
    assert after.fields["swe"].mean() == pytest.approx(swe.mean() + gain * (260 - swe.mean()), rel=1e-6)
    assert after.fields["swe"].var() == pytest.approx((1 - gain) * swe.var(), rel=1e-5)
    assert update.maps["kalman_gain"] == pytest.approx([gain], rel=1e-5)
    assert update.maps["observation_count"] == [1]


def test_each_source_has_its_own_lengths_and_its_own_cap():
    prior, places, reports = scene(1, 12, 40)
    sources, own = (*SWE, Source(path="b.csv", localization_km=20, height_scale_m=400)), np.arange(40) % 2
    reports = observed(reports.sites, reports.value, 15, reports.predicted, own, sources)
    method = plain_letkf(localization_km=80, max_observations=5)
    after, _ = updated(method, prior, places, reports)
    for i, km in enumerate(distances_km(places, reports.sites)):
        weight = np.empty(40)
        weight[::2], weight[1::2] = taper(km[::2], 80, 292, 5), taper(km[1::2], 20, 73, 5)
        weight[1::2] *= np.exp(-(((places.elevation[i] - reports.sites.elevation[1::2]) / 400) ** 2))
        exact = hunt(prior.fields["swe"][i], reports.predicted, reports.value, reports.error, weight)
        np.testing.assert_allclose(after.fields["swe"][i], exact, rtol=1e-6)
    assert [method.reach_km(source) for source in sources] == pytest.approx([292, 73], abs=0.01)


def test_relaxation_moves_the_spread_back_and_keeps_the_mean():
    prior, places, reports = scene(2, 20, 10)
    plain, relaxed = (updated(plain_letkf(relaxation=r), prior, places, reports)[0].fields["swe"] for r in (0, 0.7))
    np.testing.assert_allclose(relaxed.mean(axis=1), plain.mean(axis=1), rtol=1e-6)
    wanted = 0.3 * plain.std(axis=1) + 0.7 * prior.fields["swe"].std(axis=1)
    np.testing.assert_allclose(relaxed.std(axis=1), wanted, rtol=1e-5)


@pytest.mark.parametrize(("size", "most"), [(24, 3), (24, None), (6, 8), (9, None)])
def test_a_place_alone_with_only_the_observations_in_reach_gets_the_same_bits(size, most):
    random, places = np.random.default_rng(3), lattice(9, 9)
    prior = packs(members(random, 81, size))
    reports = only(observed(places, 230, 15, members(random, 81, size)), random.random(81) < 0.9)
    method = plain_letkf(localization_km=30, cutoff_km=50, max_observations=most, inflation=1.2, relaxation=0.3)
    together, _ = updated(method, prior, places, reports)
    for i, km in enumerate(distances_km(places, places)):
        in_reach = only(reports, km[reports.site] <= method.reach_km(SWE[0]))
        alone, _ = updated(method, prior[i : i + 1], places[i : i + 1], in_reach)
        assert alone.fields["swe"].tobytes() == together.fields["swe"][i].tobytes()


def test_among_many_observations_at_one_distance_the_first_are_used():
    prior, _, reports = scene(4, 10, 60)
    reports = observed(lattice(1, 1)[np.zeros(60, int)], reports.value, 15, reports.predicted)
    capped, _ = updated(plain_letkf(max_observations=3), prior, lattice(3, 7), reports)
    first, _ = updated(plain_letkf(), prior, lattice(3, 7), only(reports, slice(3)))
    np.testing.assert_array_equal(capped.fields["swe"], first.fields["swe"])


def test_places_out_of_reach_are_untouched_and_need_no_repair():
    prior, places, reports = scene(5, 10, 2)
    method = plain_letkf(cutoff_km=60, inflation=2, diagnostics=True)
    after, update = updated(method, prior, places, reports)
    reached = distances_km(places, reports.sites).min(axis=1) < 60
    assert 0 < reached.sum() < len(places)
    np.testing.assert_array_equal(update.needs_repair, reached)
    np.testing.assert_array_equal((after.fields["swe"] != prior.fields["swe"]).any(axis=1), reached)
    after, update = updated(method, prior, places, only(reports, slice(0)))
    np.testing.assert_array_equal(after.fields["swe"], prior.fields["swe"])
    assert not update.maps["observation_count"].any()


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("swe", [0.0, 123.4])
def test_an_ensemble_without_spread_stays_as_it_is(swe, count):
    prior, places, reports = scene(6, 10, count)
    flat, method = packs(np.full((21, 10), swe)), plain_letkf(inflation=1.2, relaxation=0.5, diagnostics=True)
    blind = observed(reports.sites, 50, 5, np.full((count, 10), swe))
    for seen in (reports, blind):
        after, update = updated(method, flat, places, seen)
        np.testing.assert_array_equal(after.fields["swe"], flat.fields["swe"])
        assert not update.maps["kalman_gain"].any()
    np.testing.assert_allclose(
        updated(plain_letkf(), prior, places, blind)[0].fields["swe"], prior.fields["swe"], rtol=1e-6
    )


@pytest.mark.parametrize("count", [2, 30])
def test_repeated_observations_with_almost_no_error_are_simply_met(count):
    prior, place = packs(members(np.random.default_rng(7), 1, 10)), lattice(1, 1)
    reports = observed(place[np.zeros(count, int)], 250, 1e-20, prior.fields["swe"].repeat(count, axis=0))
    np.testing.assert_allclose(updated(plain_letkf(), prior, place, reports)[0].fields["swe"], 250, atol=0.01)


def test_the_prepared_analysis_can_be_sent_to_a_worker():
    prepared = plain_letkf().prepare(scene(8, 5, 4)[2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(prepared)).innovations.mean, prepared.innovations.mean)


def test_in_the_cycle_it_improves_withheld_stations_whatever_the_block_size(case):
    settings = {"method": {"name": "letkf", "inflation": 1.2}, "ensemble.perturb.melt_factor": {"sd": 1.0}}
    settings["ensemble.perturb.precipitation"] = {"kind": "lognormal", "sd": 0.5}
    case.observe_a_wetter_truth(settings)
    run = case.run(settings)
    assert_same_results(run, case.run(settings | {"grid.tile": 4}))
    assert case.error_left_at_withheld_stations(run) < 0.7
    assert run.ensemble().swe.min() >= 0


def lorenz_96(x, step=0.05):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8

    a = slope(x)
    b = slope(x + step / 2 * a)
    c = slope(x + step / 2 * b)
    return x + step / 6 * (a + 2 * b + 2 * c + slope(x + step * c))


def test_lorenz_96_has_its_published_error():
    random, point_km = np.random.default_rng(0), 2 * np.pi * 6371 / 40
    ring = Places(np.zeros(40), 9.0 * np.arange(40), np.zeros(40))
    method = plain_letkf(localization_km=4 * point_km, cutoff_km=14.5 * point_km, inflation=1.0816)
    truth, errors = 8 + random.standard_normal(40), []
    for _ in range(200):
        truth = lorenz_96(truth)
    state = truth[:, None] + random.standard_normal((40, 7))
    for _ in range(2200):
        truth, state = lorenz_96(truth), lorenz_96(state)
        reports = observed(ring, truth + random.standard_normal(40), 1, state)
        state = updated(method, packs(state), ring, reports)[0].fields["swe"]
        errors.append(np.sqrt(np.mean((state.mean(axis=1) - truth) ** 2)))
    assert np.mean(errors[200:]) == pytest.approx(0.22, abs=0.02)


def test_rtpp_moves_each_anomaly_back_and_keeps_the_mean():
    prior, places, reports = scene(3, 12, 9)
    plain, relaxed = (updated(plain_letkf(rtpp=share), prior, places, reports)[0].fields["swe"] for share in (0, 0.7))
    before, after = (values - values.mean(axis=1, keepdims=True) for values in (prior.fields["swe"], plain))
    np.testing.assert_allclose(relaxed, plain.mean(axis=1, keepdims=True) + 0.7 * before + 0.3 * after, atol=1e-3)
