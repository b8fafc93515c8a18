"""Giving a satellite product the model's mean and standard deviation, by cell and time of year.

y' = (y − mean_obs) · sd_model / sd_obs + mean_model (Lee et al., LETKF with AMSR2 and IMS).
"""

from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
from pydantic import model_validator

from spatialda.arrays import Float32Array
from spatialda.settings import Settings

SEASONS = 24
"""Half-months. Each one's statistics take in the one before and the one after."""
FEWEST_PAIRS = 10
LARGEST_SCALE = 10.0


class TrainingPeriod(Settings):
    """The days whose statistics rescale a product. Begin it before the snow does."""

    start: date
    """The first day, on which the model starts snow-free."""
    end: date
    """The last day."""

    @model_validator(mode="after")
    def _is_long_enough(self) -> Self:
        if (self.end - self.start).days + 1 < FEWEST_PAIRS:
            raise ValueError(f"A training period needs at least {FEWEST_PAIRS} days, and should have whole winters.")
        return self


def _season(day: date) -> float:
    return (day.timetuple().tm_yday - 0.5) / 366 * SEASONS


@dataclass(frozen=True)
class Rescaling:
    """y' = scale · y + offset, as (season, place). NaN where the training had too few values."""

    scale: Float32Array
    offset: Float32Array

    def applied(self, values: Float32Array, day: date) -> Float32Array:
        """Blend the two nearest half-months, so that a steady product does not jump between them."""
        position = _season(day)
        own, other = int(position), (int(position) + (1 if position % 1 > 0.5 else -1)) % SEASONS
        near, far = (self.scale[season] * values + self.offset[season] for season in (own, other))
        return np.where(np.isnan(far), near, near + np.float32(abs(position % 1 - 0.5)) * (far - near))


class Climatology:
    """Sums over the days on which a place has both an observed and a modelled value."""

    def __init__(self, places: int) -> None:
        self._sums = np.zeros((SEASONS, 5, places))

    def copy(self) -> "Climatology":
        return deepcopy(self)

    def add(self, day: date, observed: Float32Array, modelled: Float32Array) -> None:
        seen = np.isfinite(observed)
        pair = np.where(seen, [observed, modelled], 0).astype(float)
        self._sums[int(_season(day))] += [seen, *pair, *pair**2]

    def rescaling(self) -> Rescaling:
        """Where the product never varies, only its mean is moved."""
        sums = self._sums + np.roll(self._sums, 1, axis=0) + np.roll(self._sums, -1, axis=0)
        moments = sums[:, 1:] / np.where(sums[:, :1] >= FEWEST_PAIRS, sums[:, :1], np.nan)
        mean = moments[:, :2].swapaxes(0, 1)
        sd = np.sqrt(np.maximum(moments[:, 2:].swapaxes(0, 1) - mean**2, 0))
        varies = sd[0] > 1e-5 * mean[0]
        scale = np.minimum(np.divide(sd[1], sd[0], out=np.ones_like(sd[0]), where=varies), LARGEST_SCALE)
        return Rescaling(scale.astype(np.float32), (mean[1] - scale * mean[0]).astype(np.float32))
