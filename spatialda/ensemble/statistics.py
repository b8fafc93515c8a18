"""Weighted statistics over members. Inputs are (place, member), and weights sum to one."""

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array
from spatialda.kernels import f32, inline, kernel, reduction
from spatialda.kernels.fastmath import bits_of, float_of, greater


@reduction
def mean(values: Float32Array, weight: Float32Array) -> Float32Array:
    """Return Σ w x, by place. Dividing by Σ w as rounded keeps the mean of equal members within their bounds."""
    out = np.empty(len(values), np.float32)
    for place in range(len(values)):
        out[place] = _mean_at(values, weight, place)
    return out


@reduction
def mean_and_spread(values: Float32Array, weight: Float32Array) -> tuple[Float32Array, Float32Array]:
    """Return x̄ = Σ w x and the spread √(Σ w (x − x̄)²), by place. There is no factor N / (N − 1)."""
    centres, spread = np.empty(len(values), np.float32), np.empty(len(values), np.float32)
    for place in range(len(values)):
        centre, total = _mean_at(values, weight, place), f32(0)
        for member in range(values.shape[1]):
            anomaly = values[place, member] - centre
            total += weight[place, member] * anomaly * anomaly
        centres[place], spread[place] = centre, np.sqrt(total)
    return centres, spread


@reduction
def _mean_at(values: Float32Array, weight: Float32Array, place: int) -> float:
    total, weights = f32(0), f32(0)
    for member in range(values.shape[1]):
        total += weight[place, member] * values[place, member]
        weights += weight[place, member]
    return total / weights


@kernel
def all_zero(values: Float32Array) -> BoolArray:
    """Return the places at which every member is zero."""
    out = np.zeros(len(values), np.bool_)
    for place in range(len(values)):
        if values[place, 0] == 0:
            bits = np.int32(0)
            for member in range(values.shape[1]):
                bits |= bits_of(values[place, member])
            out[place] = float_of(np.int32(bits)) == 0
    return out


def effective_size(weight: Float32Array) -> Float32Array:
    """1 / Σ w²: how many equally weighted members the ensemble is worth."""
    return np.reciprocal(mean(weight, weight))


def quantiles(values: Float32Array, weight: Float32Array, levels: Float32Array) -> Float32Array:
    """Return (level, place): the lowest member at which the summed weight reaches each rising level.

    `values` are not negative. To sort 32-bit keys, members are ordered by their share of the place's
    largest value in the bits that the index leaves: to 2 parts in 10⁷ for 500 members.
    """
    index_bits = (values.shape[1] - 1).bit_length()
    keys = _coarse_keys(values, index_bits)
    keys.sort(axis=1)
    return _at_levels(keys, (1 << index_bits) - 1, values, weight, levels)


@kernel
def _coarse_keys(values: Float32Array, index_bits: int) -> Array:
    keys = np.empty(values.shape, np.int32)
    steps = f32(2 ** min(31 - index_bits, 22) - 2)
    for place in range(len(values)):
        top = np.int32(0)  # the largest of non-negative floats has the largest bits
        for member in range(values.shape[1]):
            top = max(top, bits_of(values[place, member]))
        scale = steps / greater(float_of(top), f32(1e-20))
        for member in range(values.shape[1]):
            keys[place, member] = (np.int32(values[place, member] * scale) << (index_bits & 31)) | member
    return keys


@kernel
def _at_levels(
    keys: Array, index_mask: int, values: Float32Array, weight: Float32Array, levels: Float32Array
) -> Float32Array:
    out = np.empty((len(levels), len(values)), np.float32)
    ranks, equal_weight = np.empty(len(levels), np.int64), f32(-1)
    for place in range(len(values)):
        first, differing = weight[place, 0], np.int32(0)
        for member in range(weight.shape[1]):
            differing |= bits_of(weight[place, member]) ^ bits_of(first)
        if differing or first != equal_weight:  # equal weights, as after resampling, give the same ranks everywhere
            _find_ranks(keys[place], index_mask, weight[place], levels, ranks)
            equal_weight = f32(-1) if differing else first
        for level in range(len(levels)):
            out[level, place] = values[place, keys[place, ranks[level]] & index_mask]
    return out


@inline
def _find_ranks(keys: Array, index_mask: int, weight: Float32Array, levels: Float32Array, ranks: Array) -> None:
    rank, reached, mask = 0, 0.0, np.uint64(index_mask)
    for level in range(len(levels)):
        wanted = levels[level] - 1e-6
        while rank + 4 < len(keys):  # four at a time, as each sum must wait for the last
            a = weight[np.uint64(keys[np.uint64(rank)]) & mask]
            b = weight[np.uint64(keys[np.uint64(rank + 1)]) & mask]
            c = weight[np.uint64(keys[np.uint64(rank + 2)]) & mask]
            d = weight[np.uint64(keys[np.uint64(rank + 3)]) & mask]
            further = reached + ((a + b) + (c + d))
            if further >= wanted:
                break
            rank, reached = rank + 4, further
        while rank + 1 < len(keys) and reached + weight[keys[rank] & index_mask] < wanted:
            rank, reached = rank + 1, reached + weight[keys[rank] & index_mask]
        ranks[level] = rank


def clipping_factor(values: Float32Array, weight: Float32Array) -> Float32Array:
    """Return each place's factor that gives max(x, 0) the mean of x, or 0 if that mean is negative.

    Cutting members off at zero would otherwise make snow out of spread alone. It is 1 where none is negative.
    """
    before, after = mean(values, weight), mean(np.maximum(values, 0), weight)
    return np.divide(np.maximum(before, 0), after, out=np.ones_like(after), where=after > np.maximum(before, 0))
