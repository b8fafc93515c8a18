"""The local ensemble transform (Hunt et al. 2007).

At a place with K members and p observations, let S (p × K) be the predicted anomalies and δ the
innovations, each row scaled by √(ρ · weight / (K − 1)) / error. A field's anomalies x become

    xᵀ (I + SᵀS)⁻¹ Sᵀδ  +  √ρ (I + SᵀS)^−½ x

With p < K the same follows from the smaller matrix B = I + SSᵀ:

    (Sx)ᵀ B⁻¹ δ  +  √ρ (x − Sᵀ (B + B^½)⁻¹ Sx)
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from spatialda.arrays import Array, Float32Array, Float64Array, IntArray
from spatialda.kernels import kernel
from spatialda.kernels.lanes import BYTES, Lanes, as_lanes, each, if_greater, room, sqrt, transposed
from spatialda.kernels.sparse import SparseRows
from spatialda.methods.kalman.matrices import (
    Terms,
    dot,
    factorize,
    gram,
    inverse_root_terms,
    rotate,
    solve,
    tridiagonalize,
)

SHARPEST = 1e5
"""An error counts as no less than the predicted spread over this. Beyond it, rounding would swamp the I."""
LARGE, MILD = 32, 100.0
"""A matrix of this size or more is solved in float32 if the fields are, and if its trace is no more than this.

The trace bounds the condition number, and so the rounding. A smaller matrix would not repay the compiling.
"""
ANY_TERMS, MILD_TERMS = inverse_root_terms(28, 1e12), inverse_root_terms(8, 1 + MILD)


@dataclass(frozen=True)
class Innovations:
    """Observations less the predicted mean, and the members less that mean, both in units of the error."""

    mean: Float64Array
    anomalies: Float64Array
    """(observation, member)."""
    spread: Float64Array

    @classmethod
    def of(cls, value: Array, error: Array, predicted: Array) -> Self:
        """`value` and `error`, a standard deviation, are (observation,). `predicted` is (observation, member)."""
        given = (np.array(each, float, order="C") for each in (value, error, predicted))
        return cls(*_in_errors(*given))

    @cached_property
    def rounded_anomalies(self) -> Float32Array:
        return self.anomalies.astype(np.float32)


@kernel
def _in_errors(value: Float64Array, error: Float64Array, members: Float64Array) -> tuple[Float64Array, ...]:
    """Overwrite `value` with (y − x̄)/σ and `members` with (x − x̄)/σ. Return both, and the spread of the latter."""
    size, spread = members.shape[1], np.empty(len(value))
    for i in range(len(value)):
        first, total, squares, inverse = members[i, 0], 0.0, 0.0, 1 / error[i]
        for member in range(size):
            total += members[i, member] - first  # so that equal members have no anomaly at all
        offset = total / size
        for member in range(size):
            members[i, member] = (members[i, member] - first - offset) * inverse
        for member in range(size):
            squares += members[i, member] ** 2
        value[i], spread[i] = (value[i] - first - offset) * inverse, np.sqrt(squares / (size - 1))
    return value, members, spread


def transform(
    fields: Array,
    near: SparseRows,
    innovations: Innovations,
    inflation: Float64Array,
    relaxation: float,
    capped: bool = False,
) -> Float64Array:
    """Update (field, place, member) in place, and return the (field, place) share of variance removed.

    The equations are at the top of this module. `near` has each place's localization weights by observation, which
    multiply R⁻¹. `inflation` is ρ by place, and multiplies the prior covariance. `relaxation` moves the spread that
    share of the way back to the prior's. The share removed is of the inflated variance, before relaxation.

    A place with no observation is left as it is, and so is a field at a place where a member is not finite.
    """
    members, counts = fields.shape[2], np.diff(near.starts)
    scales, traces = _scales(near.starts, near.columns, near.values, innovations.spread, inflation, members)
    in_float32 = (np.minimum(counts, members) >= LARGE) & (traces <= MILD) & (fields.dtype == np.float32)
    gain, widening = np.zeros(fields.shape[:2]), (float(relaxation), capped)
    order = np.argsort(counts, kind="stable")  # places that share a batch then need little padding
    _, few, many = np.split(order, np.searchsorted(counts[order], [1, members]))
    for alike, rounded in product([few, many], [False, True]):
        if len(places := alike[in_float32[alike] == rounded]):
            anomalies = innovations.rounded_anomalies if rounded else innovations.anomalies
            local = near.starts, near.columns, scales, innovations.mean, anomalies
            _transform(fields, places, local, MILD_TERMS if rounded else ANY_TERMS, inflation, widening, gain)
    return gain


@kernel
def _scales(
    starts: IntArray, columns: IntArray, weights: Float64Array, spread: Float64Array, inflation: Float64Array, size: int
) -> tuple[Float64Array, Float64Array]:
    """Return √(ρ·weight / (K − 1)) for each pair of place and observation, and each place's trace of SᵀS.

    The former is limited by `SHARPEST`. K is `size`.
    """
    scales, traces, root = np.empty_like(weights), np.zeros(len(inflation)), np.sqrt(size - 1)
    for place in range(len(inflation)):
        for entry in range(starts[place], starts[place + 1]):
            scale, own = np.sqrt(inflation[place] * weights[entry]), spread[columns[entry]]
            traces[place] += (scale * own) ** 2
            scales[entry] = (SHARPEST / own if scale * own > SHARPEST else scale) / root
    return scales, traces


Widening = tuple[float, bool]
"""The relaxation to the prior spread, and whether inflation stops at that spread."""
Local = tuple[IntArray, IntArray, Float64Array, Float64Array, Array]
"""Sparse rows of scales (starts, columns, values), the innovations' mean, and anomalies in the working precision."""


@kernel
def _transform(
    fields: Array,
    places: IntArray,
    local: Local,
    terms: Terms,
    inflation: Float64Array,
    widening: Widening,
    gain: Array,
) -> None:
    """Update `fields` at `places`, one in each lane, and fill their `gain` with the share of variance removed.

    The places are in rising order of their number of observations. Either all have fewer observations than members,
    or none has.
    """
    members, like, most = fields.shape[2], local[4], local[0][places[-1] + 1] - local[0][places[-1]]
    few, lanes = most < members, BYTES // like.itemsize
    s = room(most, members, like) if few else room(members, most, like)
    prior, posterior = room(len(fields), members, like), room(len(fields), members, like)
    delta, rho, removed = room(1, most, like)[0], room(1, 1, like)[0], room(1, len(fields), like)[0]
    scratch = _scratch(min(most, members), len(terms[0]), like)
    for start in range(0, len(places), lanes):
        batch = places[start : start + lanes]
        count = _gather_observations(local, batch, few, s, delta)
        for lane, place in enumerate(batch):
            rho[0, lane] = inflation[place]
        for field in range(len(fields)):
            for lane, place in enumerate(batch):
                first = np.float64(fields[field, place, 0])
                for member in range(members):
                    prior[field, member, lane] = fields[field, place, member] - first
        _analyse(s, delta, count, few, terms, rho, widening, prior, posterior, removed, scratch)
        for field in range(len(fields)):
            for lane, place in enumerate(batch):
                if np.isfinite(posterior[field, 0, lane]):
                    gain[field, place] = removed[field, lane]
                    first = np.float64(fields[field, place, 0])
                    for member in range(members):
                        fields[field, place, member] = first + posterior[field, member, lane]


@kernel
def _gather_observations(local: Local, batch: IntArray, few: bool, s: Array, delta: Array) -> int:
    """Fill S, or Sᵀ unless there are `few` observations, and δ. Return their number after padding with zeros."""
    starts, columns, scales, innovations, anomalies = local
    count = starts[batch[-1] + 1] - starts[batch[-1]]
    members, lanes, flat, out = anomalies.shape[1], BYTES // s.itemsize, anomalies.ravel(), as_lanes(s)
    firsts, factors = np.empty((count, lanes), np.int64), np.empty((count, lanes), s.dtype)
    for row in range(count):
        for lane in range(lanes):
            place = batch[min(lane, len(batch) - 1)]
            entry = starts[place] + row
            padding = entry >= starts[place + 1]
            column, scale = (columns[starts[place]], 0.0) if padding else (columns[entry], scales[entry])
            firsts[row, lane], factors[row, lane] = column * members, scale
            delta[row, lane] = scale * innovations[column]
    by_row = as_lanes(factors)
    for member in range(0, members if members >= lanes else 0, lanes):
        first = min(member, members - lanes)  # the last members overlap those before
        for row in range(count):
            several, factor = transposed(flat, firsts, row, first), by_row[row]
            for n in range(lanes):
                out[(row, first + n) if few else (first + n, row)] = factor * several[n]
    for member in range(0 if members >= lanes else members):
        for row in range(count):
            for lane in range(lanes):
                value = factors[row, lane] * flat[firsts[row, lane] + member]
                s[(row, member, lane) if few else (member, row, lane)] = value
    return count


@kernel
def _scratch(size: int, terms: int, like: Array) -> tuple[Array, ...]:
    matrix, mirrors, plain = room(size, size, like), room(size, size, like), room(size, 1, like)
    return matrix, mirrors, plain, room(size, terms, like), room(size, terms, like), room(2, size, like)


_NO_SHIFT, _WHOLE = np.zeros(1), np.ones(1)


@kernel
def _analyse(
    scaled: Array,
    innovations: Array,
    count: int,
    few: bool,
    terms: Terms,
    inflation: Array,
    widening: Widening,
    prior: Array,
    posterior: Array,
    removed: Array,
    scratch: tuple[Array, ...],
) -> None:
    """Solve the module's equations for a place in each lane: by B if there are `few` observations, or else by I + SᵀS.

    `scaled` is S or Sᵀ and `innovations` is δ, for `count` observations. `prior` is (field, member, lane), and is left
    centred. `posterior`, of the same shape, and the (field, lane) `removed` are filled.
    """
    s, delta, members = as_lanes(scaled), as_lanes(innovations), prior.shape[1]
    matrix, mirrors, plain = as_lanes(scratch[0]), as_lanes(scratch[1]), as_lanes(scratch[2])
    shifted, work, pull, z = (
        as_lanes(scratch[3]),
        as_lanes(scratch[4]),
        as_lanes(scratch[5][0]),
        as_lanes(scratch[5][1]),
    )
    size, length = (count, members) if few else (members, count)
    shifts, weights = terms[0], terms[1].copy()
    for j in range(len(shifts) if few else 0):  # 1 / (λ + λ^½) is (1 − λ^−½) / (λ − 1), with the same poles as λ^−½
        weights[j] /= 1 + shifts[j]

    gram(s, size, length, matrix)
    tridiagonalize(matrix, size, mirrors, as_lanes(scratch[5]))
    factorize(matrix, size, _NO_SHIFT, plain)
    factorize(matrix, size, shifts, shifted)
    for i in range(size):
        pull[i] = delta[i] if few else dot(s[i], delta, length)
    rotate(pull, size, mirrors, False)
    solve(pull, size, matrix, plain, _WHOLE, work)

    for field in range(len(prior)):
        x, out = as_lanes(prior[field]), as_lanes(posterior[field])
        mean = _centre(x)
        for i in range(size):
            z[i] = dot(s[i], x, length) if few else x[i]
        rotate(z, size, mirrors, False)
        mean += dot(z, pull, size)
        solve(z, size, matrix, shifted, weights, work)
        rotate(z, size, mirrors, True)
        for member in range(members):
            out[member] = x[member] if few else z[member]
        if few:
            for i in range(size):
                for member in range(members):
                    out[member] -= z[i] * s[i, member]
        as_lanes(removed)[field] = _widen(out, x, mean, as_lanes(inflation)[0], widening)


@kernel
def _centre(values: Lanes) -> Lanes:
    total = each(0, values)
    for member in range(len(values)):
        total += values[member]
    mean = total / each(len(values), values)
    for member in range(len(values)):
        values[member] -= mean
    return mean


@kernel
def _widen(anomalies: Lanes, prior: Lanes, mean: Lanes, inflation: Lanes, widening: Widening) -> Lanes:
    """Inflate, relax to the prior spread and add the mean. Return the share of variance removed before that."""
    zero, one = each(0, prior), each(1, prior)
    after = dot(anomalies, anomalies, len(prior))
    narrowing = if_greater(after, zero, dot(prior, prior, len(prior)) / after, one)
    relaxation, capped = widening
    if capped:
        inflation = if_greater(inflation, narrowing, narrowing, inflation)
    factor = each(1 - relaxation, prior) * sqrt(inflation) + each(relaxation, prior) * sqrt(narrowing)
    for member in range(len(prior)):
        anomalies[member] = mean + factor * anomalies[member]
    return one - one / narrowing
