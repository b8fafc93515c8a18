from datetime import date

import numpy as np
import pytest

from spatialda.forcing.settings import ForcingSettings
from spatialda.forcing.weather import Forcing, Needs
from spatialda.grid.places import Places
from spatialda.models.hydrotel import Hydrotel
from tests import cases

DAYS = [date(2016, 11, 2), date(2016, 11, 3)]
PLACE = Places(np.array([45.6]), np.array([7.9]), np.array([3000.0]))


def read(dataset, **settings):
    return Forcing.open(ForcingSettings(path=dataset, **settings), Needs(Hydrotel().forcing)).read(PLACE, DAYS)


def test_forcing_is_interpolated_then_moved_to_the_height_of_the_place():
    dataset = cases.forcing("2016-11-01", "2016-11-05")
    weather = read(dataset, precipitation_gradient_per_km=0.5)
    expected = dataset.interp(lat=45.6, lon=7.9).isel(time=[1, 2])
    np.testing.assert_allclose(weather["temperature_max"].ravel(), expected.tasmax - 13, rtol=1e-5)
    np.testing.assert_allclose(weather["precipitation"].ravel(), expected.pr * np.e, rtol=1e-5)


@pytest.mark.parametrize(("units", "in_mm_a_day"), [("kg m**-2 s**-1", 86400), ("kg/m^2/s", 86400), ("m", 1000)])
def test_units_are_converted(units, in_mm_a_day):
    dataset = cases.forcing("2016-11-01", "2016-11-05")
    other = dataset.assign(
        pr=(dataset.pr / in_mm_a_day).assign_attrs(units=units),
        tasmin=(dataset.tasmin + 273.15).assign_attrs(units="K"),
    )
    np.testing.assert_allclose(list(read(other).values()), list(read(dataset).values()), atol=1e-4)
