"""Which observations a place uses, and how far off they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, Float64Array, IntArray
from spatialda.grid.places import Places, arc_km, chord_of
from spatialda.kernels.sparse import SparseRows

GRAIN = 1e-10
"""Chords are rounded to this, under a millimetre, so that equal distances tie whatever their rounding."""
SPARE_KM = 1e-3
"""Added to a cutoff for whoever selects observations beforehand, with rounding of their own."""

_INDEX_BITS = 28
_BEYOND = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Group:
    """Observations that share their lengths, as those of one source do."""

    sites: Places
    observations: IntArray
    """Each one's index among all groups."""
    length_km: float
    height_scale_m: float | None
    cutoff_km: float
    most: int | None

    def around(self, places: Places) -> tuple[IntArray, Float64Array, Float64Array]:
        """Return (place, i) observations from the nearest on, their distances in lengths, and (Δz / h)².

        Rows are padded with infinite distances. An unknown height counts as no difference.
        """
        keys = _nearest(places.vectors, self.sites, round(chord_of(self.cutoff_km) / GRAIN), self.most)
        found = keys != _BEYOND
        site = np.where(found, keys & (1 << _INDEX_BITS) - 1, 0)
        distance = np.where(found, arc_km((keys >> _INDEX_BITS) * GRAIN) / self.length_km, np.inf)
        rise = np.zeros(keys.shape)
        if self.height_scale_m is not None:
            rise = np.nan_to_num((places.elevation[:, None] - self.sites.elevation[site]) / self.height_scale_m) ** 2
        return self.observations[site], distance, rise


def gaussian_weights(places: Places, groups: Sequence[Group]) -> SparseRows:
    """Return each place's positive weights exp(−r²/2σ² − (Δz/h)²), by observation."""
    observations, distance, rise = around(places, groups)
    return positive(observations, np.exp(-0.5 * distance**2 - rise))


def around(places: Places, groups: Sequence[Group]) -> tuple[Array, ...]:
    """Return `Group.around` of all groups, side by side."""
    nothing = np.empty((len(places), 0), int), np.empty((len(places), 0)), np.empty((len(places), 0))
    return tuple(map(np.hstack, zip(nothing, *(group.around(places) for group in groups), strict=True)))


def positive(observations: IntArray, weights: Float64Array) -> SparseRows:
    kept = weights > 0
    return SparseRows(np.concatenate([[0], np.cumsum(kept.sum(axis=1))]), observations[kept], weights[kept])


def _nearest(vectors: Float64Array, sites: Places, reach: int, most: int | None, asked: int = 0) -> IntArray:
    """Return (place, i) keys in ascending order. A key is a chord in grains, followed by the site's index."""
    asked = min(asked or (most + 4 if most else 32), len(sites))
    chords, site = sites.tree.query(vectors, asked, distance_upper_bound=(reach + 1) * GRAIN)
    grains = np.rint(np.minimum(chords, 3) / GRAIN).astype(np.int64).reshape(-1, asked)
    keys = np.where(grains <= reach, grains << _INDEX_BITS | site.reshape(-1, asked), _BEYOND)
    keys.sort(axis=1)
    keys = keys[:, :most]
    if asked == len(sites):
        return keys
    # Where the farthest answer is as near as one that is kept, the tree may have held back its equal.
    unsure = (grains[:, -1] <= reach) & (grains[:, -1] == grains[:, keys.shape[1] - 1])
    if unsure.any():
        more = _nearest(vectors[unsure], sites, reach, most, 4 * asked)
        keys = np.pad(keys, ((0, 0), (0, more.shape[1] - keys.shape[1])), constant_values=_BEYOND)
        keys[unsure] = more
    return keys
