"""The bulk density of snow from its depth and the date, by the climate classes of Sturm et al. (2010)."""

from typing import Any, Literal

import numpy as np

from spatialda.arrays import Float64Array
from spatialda.errors import InputError, suggest

SnowClass = Literal["alpine", "maritime", "prairie", "tundra", "taiga"]

STURM_CLASSES = {
    "alpine": (597.5, 223.7, 0.0012, 0.0038),
    "maritime": (597.9, 257.8, 0.0010, 0.0038),
    "prairie": (594.0, 233.2, 0.0016, 0.0031),
    "tundra": (363.0, 242.5, 0.0029, 0.0049),
    "taiga": (217.0, 217.0, 0.0, 0.0),
}
"""ρ_max and ρ_0 in kg/m³, k1 per cm of depth, and k2 per day."""


def sturm_density(depth_m: Any, day: Any, snow_class: str, southern: Any = False) -> Float64Array:
    """Return `(ρ_max − ρ_0)(1 − exp(−k1 h − k2 d)) + ρ_0` in kg/m³, so that SWE in mm is this times `depth_m`.

    `day` is a date or an array of dates, and `d` its `season_day`. The arguments broadcast.
    """
    if snow_class not in STURM_CLASSES:
        raise InputError(f'Unknown snow class "{snow_class}". {suggest(snow_class, STURM_CLASSES)}')
    densest, initial, per_cm, per_day = STURM_CLASSES[snow_class]
    exponent = per_cm * 100 * np.asarray(depth_m, float) + per_day * season_day(day, southern)
    return (densest - initial) * (1 - np.exp(-exponent)) + initial


def season_day(day: Any, southern: Any = False) -> Float64Array:
    """Count from −92 on 1 October to 181 on 30 June, with no day 0, or from 1 April in the south.

    The classes were fitted on those months alone, so summer keeps the value of 30 June.
    """
    shifted = np.asarray(day, "datetime64[D]") - np.where(southern, 182, 0).astype("timedelta64[D]")
    new_year = (shifted + np.timedelta64(92, "D")).astype("datetime64[Y]")
    days = (shifted - new_year).astype(float)
    return np.minimum(days + (days >= 0), 181)
