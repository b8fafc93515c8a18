"""The spatial particle filter (Cantet et al. 2019; Odry et al. 2022)."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from spatialda.arrays import BoolArray, Float32Array
from spatialda.grid.places import Places, neighbours
from spatialda.methods.particles.filter import ParticleFilter, SiteVerdicts

AT_THE_SITE_KM = 1e-3


class SpatialParticleFilter(ParticleFilter):
    """Each place multiplies its weights by the inverse-distance mean of the sites' likelihoods."""

    name: Literal["spatial-pf"] = "spatial-pf"
    power: float = Field(2.0, gt=0, le=10)
    """The power of the inverse distance."""
    radius_km: PositiveFloat | None = None
    """A site counts fully within this distance, and fades smoothly to nothing at twice it."""

    def factor(self, places: Places, verdicts: SiteVerdicts) -> tuple[Float32Array, BoolArray]:
        near = neighbours(places, verdicts.sites, self.radius_km and 2 * self.radius_km)
        rows = near.rows
        influence = (1 / np.maximum(near.values, AT_THE_SITE_KM)) ** self.power
        influence *= self.closeness_in_height(places, verdicts.sites, near)
        trust = np.ones(len(places))
        if self.radius_km is not None:
            fade = np.cos(np.pi / 2 * np.clip(near.values / self.radius_km - 1, 0, 1)) ** 2
            influence *= fade
            trust = np.zeros(len(places))
            np.maximum.at(trust, rows, fade)
        total = np.bincount(rows, influence, len(places))
        share = near.with_values(influence * (trust / np.maximum(total, 1e-300))[rows])

        # Silent sites, and what the fade leaves, have a uniform likelihood.
        heard = share.only_columns(verdicts.reported)
        informed = np.bincount(heard.rows, heard.values, len(places))
        factor = heard.times(verdicts.likelihood)
        factor += (np.maximum(1 - informed, 0) / factor.shape[1]).astype(np.float32)[:, None]
        return factor, informed > 0
