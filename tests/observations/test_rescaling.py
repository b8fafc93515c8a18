from datetime import date, timedelta

import numpy as np

from spatialda.observations.rescaling import Climatology

DAYS = [date(2015, 1, 1) + timedelta(days=offset) for offset in range(730)]


def trained(observed, modelled):
    climatology = Climatology(observed.shape[1])
    for day, seen, simulated in zip(DAYS, observed, modelled, strict=True):
        climatology.add(day, seen, simulated)
    return climatology.rescaling()


def test_a_linear_distortion_is_undone_on_every_day_of_the_year():
    modelled = np.random.default_rng(0).gamma(4, 20, (len(DAYS), 2)).astype(np.float32)
    observed = modelled * [0.5, 3] + [20, -5]
    rescaling = trained(observed, modelled)
    restored = [rescaling.applied(seen, day) for day, seen in zip(DAYS, observed, strict=True)]
    np.testing.assert_allclose(restored, modelled, atol=1e-3)


def test_small_samples_are_left_out_and_a_constant_product_is_only_shifted():
    modelled = np.random.default_rng(0).normal(50, 1, (len(DAYS), 3)).astype(np.float32)
    observed = np.tile(np.float32([np.nan, 7.1, 0]), (len(DAYS), 1))
    observed[10:15, 0] = 30
    rescaled = trained(observed, modelled).applied(np.float32([30, 9.1, 0]), DAYS[12])
    np.testing.assert_allclose(rescaled, [np.nan, 52, 50], atol=0.3)
