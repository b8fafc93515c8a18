from datetime import date

import numpy as np
import pytest

from spatialda.errors import InputError
from spatialda.observations.density import season_day, sturm_density


def test_days_count_as_in_the_paper():
    days = ["2016-10-01", "2016-12-31", "2017-01-01", "2017-06-30", "2017-09-30"]
    assert season_day(days).tolist() == [-92, -1, 1, 181, 181]
    assert season_day(["2017-04-01", "2017-07-02"], southern=True).tolist() == [-92, 1]


def test_density_follows_the_formula_in_its_own_units():
    grams_per_cm3 = (0.5975 - 0.2237) * (1 - np.exp(-0.0012 * 150 - 0.0038 * 91)) + 0.2237
    assert sturm_density(1.5, date(2017, 4, 1), "alpine") == pytest.approx(1000 * grams_per_cm3)
    assert sturm_density([0.1, 2.0], date(2017, 4, 1), "taiga").tolist() == [217, 217]


def test_an_unknown_class_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "maritime"'):
        sturm_density(1, date(2017, 4, 1), "maritim")
