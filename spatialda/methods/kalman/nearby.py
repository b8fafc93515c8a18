"""Which observations a place uses, and how far off they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialda.arrays import Float64Array, IntArray
from spatialda.grid.places import Places, arc_km, chord_of
from spatialda.kernels import kernel
from spatialda.kernels.sparse import SparseRows

GRAIN = 1e-10
"""Chords are rounded to this, under a millimetre, so that equal distances tie whatever their rounding."""
SPARE_KM = 1e-3
"""Added to a cutoff for whoever selects observations beforehand, with rounding of their own."""

_INDEX_BITS = 28
_INDEX_MASK = 2**_INDEX_BITS - 1
_BEYOND = np.iinfo(np.int64).max
_SITES_PER_ANSWER = 8
"""Measuring the way to this many sites costs less than one answer from the tree."""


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

    def nearest(self, places: Places) -> SparseRows:
        """Return each place's chords to the sites that it uses, from the nearest on. Ties go to the first."""
        keys = _nearest(places.vectors, self.sites, round(chord_of(self.cutoff_km) / GRAIN), self.most)
        found = keys != _BEYOND
        starts, keys = np.concatenate([[0], np.cumsum(found.sum(axis=1))]), keys[found]
        return SparseRows(starts, keys & _INDEX_MASK, (keys >> _INDEX_BITS) * GRAIN)


def gaussian_weights(places: Places, groups: Sequence[Group]) -> SparseRows:
    """Return each place's positive weights exp(−r²/2σ² − (Δz/h)²), by observation.

    An unknown height counts as no difference.
    """
    parts = []
    for group in groups:
        near = group.nearest(places)
        exponent = -0.5 * (arc_km(near.values) / group.length_km) ** 2
        if group.height_scale_m is not None:
            rise = places.elevation[near.rows] - group.sites.elevation[near.columns]
            exponent -= np.nan_to_num(rise / group.height_scale_m) ** 2
        weights = np.exp(exponent)
        kept = np.flatnonzero(weights)
        parts.append(
            SparseRows(np.searchsorted(kept, near.starts), group.observations[near.columns[kept]], weights[kept])
        )
    return _side_by_side(len(places), parts)


def in_reach(places: Places, groups: Sequence[Group]) -> SparseRows:
    """Return each place's chords, by observation."""
    parts = [(group, group.nearest(places)) for group in groups]
    return _side_by_side(
        len(places), [replace(near, columns=group.observations[near.columns]) for group, near in parts]
    )


def _side_by_side(count: int, parts: list[SparseRows]) -> SparseRows:
    if len(parts) <= 1:
        return parts[0] if parts else SparseRows(np.zeros(count + 1, int), np.empty(0, int), np.empty(0))
    order = np.argsort(np.concatenate([part.rows for part in parts]), kind="stable")
    columns, values = (
        np.concatenate(lists)[order] for lists in zip(*((p.columns, p.values) for p in parts), strict=True)
    )
    return SparseRows(np.sum([part.starts for part in parts], axis=0), columns, values)


def _nearest(vectors: Float64Array, sites: Places, reach: int, most: int | None, asked: int = 0) -> IntArray:
    """Return (place, i) keys in ascending order. A key is a chord in grains, followed by the site's index."""
    asked = asked or (most + 4 if most else 32)
    if len(sites) <= _SITES_PER_ANSWER * asked:
        keys = _keys(vectors, sites.vectors, np.tile(np.arange(len(sites)), (len(vectors), 1)), reach)
        keys.sort(axis=1)
        return keys[:, :most]
    _, candidates = sites.tree.query(vectors, asked, distance_upper_bound=(reach + 2) * GRAIN)
    keys = _keys(vectors, sites.vectors, candidates, reach)
    keys.sort(axis=1)
    farthest, keys = keys[:, -1], keys[:, :most]
    # Where the farthest answer is as near as one that is kept, the tree may have held back its equal.
    unsure = (candidates[:, -1] < len(sites)) & ((farthest >> _INDEX_BITS) <= (keys[:, -1] >> _INDEX_BITS) + 1)
    if unsure.any():
        more = _nearest(vectors[unsure], sites, reach, most, 4 * asked)
        keys = np.pad(keys, ((0, 0), (0, more.shape[1] - keys.shape[1])), constant_values=_BEYOND)
        keys[unsure] = more
    return keys


@kernel
def _keys(vectors: Float64Array, sites: Float64Array, candidates: IntArray, reach: int) -> IntArray:
    """The tree only proposes candidates, so that a key is the same with and without it."""
    keys = np.full(candidates.shape, _BEYOND)
    for place in range(len(vectors)):
        x, y, z = vectors[place, 0], vectors[place, 1], vectors[place, 2]
        for i in range(candidates.shape[1]):
            site = candidates[place, i]
            if site < len(sites):
                chord = np.sqrt((x - sites[site, 0]) ** 2 + (y - sites[site, 1]) ** 2 + (z - sites[site, 2]) ** 2)
                grains = np.int64(chord * (1 / GRAIN) + 0.5)
                if grains <= reach:
                    keys[place, i] = grains << _INDEX_BITS | site
    return keys
