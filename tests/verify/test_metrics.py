import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st

from spatialda.verify.metrics import ensemble_terms, kling_gupta, quantile_terms, rank_histogram


def snow(random, *shape):
    """Values with many ties at zero, as on days without snow."""
    return np.maximum(random.normal(50, 100, shape), 0)


@given(seed=st.integers(0, 1000), size=st.integers(2, 40))
def test_weighted_terms_agree_with_scoringrules_and_numpy(seed, size):
    random = np.random.default_rng(seed)
    observed, members, weight = snow(random, 30), snow(random, 30, size), random.dirichlet(np.ones(size), 30)
    terms = ensemble_terms(observed, members, weight)
    expected = scoringrules.crps_ensemble(observed, members, ens_w=weight, estimator="nrg", backend="numpy")
    np.testing.assert_allclose(terms.crps, expected, atol=1e-9)
    variances = [np.cov(x, aweights=w, ddof=0) for x, w in zip(members, weight, strict=True)]
    np.testing.assert_allclose(terms.spread**2, variances, atol=1e-6)
    low, high = np.quantile(members, [0.05, 0.95], axis=1, weights=weight, method="inverted_cdf")
    np.testing.assert_array_equal(terms.coverage_90, (low <= observed) & (observed <= high))


def test_the_crps_of_one_member_is_its_absolute_error():
    assert ensemble_terms(np.array([3.0, 9.0]), np.array([[5.0], [4.0]]), np.ones((2, 1))).crps.tolist() == [2, 5]


def test_the_crps_from_five_quantiles_is_near_the_normal_distributions():
    observed, levels = np.random.default_rng(0).normal(size=5000), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    terms = quantile_terms(observed, np.tile([-1.645, -0.674, 0, 0.674, 1.645], (5000, 1)), levels)
    assert terms.crps.mean() == pytest.approx(scoringrules.crps_normal(observed, 0.0, 1.0).mean(), rel=0.03)
    assert terms[["coverage_50", "coverage_90"]].mean().tolist() == pytest.approx([0.5, 0.9], abs=0.02)


@pytest.mark.parametrize("size", [3, 24])
def test_ranks_are_flat_for_a_sound_ensemble_despite_ties_and_pile_up_for_a_low_one(size):
    random = np.random.default_rng(size)
    observed, members = snow(random, 20_000), snow(random, 20_000, size)
    sound, low = (ensemble_terms(observed + shift, members, np.ones_like(members)) for shift in (0, 200))
    np.testing.assert_allclose(rank_histogram(sound.rank_low, sound.rank_high), 0.1, atol=0.01)
    assert rank_histogram(low.rank_low, low.rank_high)[-3:].sum() > 0.8


def test_doubling_a_series_costs_kge_the_root_of_two():
    observed = np.array([1.0, 4.0, 2.0])
    assert kling_gupta(2 * observed, observed) == pytest.approx(1 - np.sqrt(2))
    assert np.isnan(kling_gupta(observed, np.zeros(3)))
