"""From unit noise to perturbed values. A place's noise is smoothed, shaped and applied in one pass."""

from functools import cache

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array
from spatialda.ensemble.settings import Perturbation
from spatialda.kernels import f32, inline, kernel, reduction
from spatialda.kernels.fastmath import clip, erf, exp, greater, lesser
from spatialda.kernels.runs import Rows
from spatialda.kernels.sparse import Product, evaluate_row

NORMAL, UNIFORM, LOGNORMAL, UNIFORM_FACTOR = range(4)
_KINDS = {"normal": NORMAL, "uniform": UNIFORM, "lognormal": LOGNORMAL, "uniform-factor": UNIFORM_FACTOR}
_RUN = 2048
"""So many members of consecutive places go through one loop. They fit in the first cache."""


def perturbed(
    perturbation: Perturbation,
    noise: Product,
    values: Float32Array,
    limits: tuple[float, float],
    sd: Array | float,
    calm: BoolArray | None = None,
) -> Float32Array:
    """Perturb (step, place) values, giving (step, place, member) within `limits`.

    With the unit normal noise s, which is the same for all steps, a value v becomes:

        normal            v + sd·s
        uniform           v + √3·sd·erf(s/√2)
        lognormal         v·exp(σs − σ²/2), with σ² = ln(1 + sd²)
        uniform-factor    v·(1 + √3·sd·erf(s/√2))

    So a term has the mean 0, a factor the mean 1, and both the standard deviation `sd`, which is one number or
    (place,). A term is cut off on both sides at the distance from v to the nearer limit, which keeps the mean.
    Places that are `calm` get no noise.
    """
    low, high = limits
    high = high if perturbation.maximum is None else min(high, perturbation.maximum)
    kind = _KINDS[perturbation.kind]
    scale = _scale(kind, sd) if isinstance(sd, np.ndarray) else _fixed_scale(kind, sd)
    scale = scale if calm is None else scale * ~calm
    return _perturbed(noise, kind, scale, np.ascontiguousarray(values), f32(low), f32(high))


def spread_packs(
    perturbation: Perturbation, noise: Product, swe: Float32Array, weight: Float32Array, packs: Rows
) -> None:
    """Multiply `packs` by a (place, member) factor f that perturbs `swe` x, is not negative, and keeps Σ w f x = Σ w x.

    Noise on SWE itself would otherwise add water day after day. `packs` are the fields that grow with the pack.
    """
    kind = _KINDS[perturbation.kind]
    _spread_packs(noise, kind, _fixed_scale(kind, perturbation.size)[0], swe, weight, packs)


def _scale(kind: int, sd: Array) -> Float32Array:
    """Return the parameter of a distribution that has this standard deviation."""
    sd = sd.astype(np.float32)
    if kind == LOGNORMAL:
        return np.sqrt(np.log1p(sd * sd))
    return sd if kind == NORMAL else sd * np.float32(np.sqrt(3))


@cache
def _fixed_scale(kind: int, sd: float) -> Float32Array:
    return _scale(kind, np.array([sd]))


@kernel
def _perturbed(
    noise: Product, kind: int, scale: Float32Array, values: Float32Array, low: float, high: float
) -> Float32Array:
    steps, places = values.shape
    change = np.zeros(noise[3].shape[1], np.float32)
    out = np.empty((steps, places, len(change)), np.float32)
    for place in range(places):
        matters = kind < LOGNORMAL  # no factor changes a zero, as of a dry day
        for step in range(steps):
            matters |= values[step, place] != 0
        own = scale[min(place, len(scale) - 1)]
        if matters and own != 0:
            evaluate_row(noise, place, change)
            _shape(kind, own, change)
        elif matters:
            for member in range(len(change)):
                change[member] = f32(kind >= LOGNORMAL)
        for step in range(steps):
            if kind >= LOGNORMAL:
                value = values[step, place]
                for member in range(len(change)):
                    out[step, place, member] = clip(value * change[member], low, high)
            else:  # a term is limited alike on both sides, since cutting it off at zero alone would add water
                value = clip(values[step, place], low, high)
                room = lesser(value - low, high - value)
                for member in range(len(change)):
                    out[step, place, member] = value + clip(change[member], -room, room)
    return out


@kernel
def _spread_packs(
    noise: Product, kind: int, scale: float, values: Float32Array, weight: Float32Array, packs: Rows
) -> None:
    places, members = values.shape
    together = max(_RUN // members, 1)
    room = np.empty((together, members), np.float32)
    for first in range(0, places, together):
        run = slice(first, min(first + together, places))
        factors = room[: run.stop - first]
        flat, own = factors.ravel(), values[run].ravel()
        for row in range(len(factors)):
            evaluate_row(noise, first + row, factors[row])
        _shape(kind, scale, flat)
        if kind < LOGNORMAL:
            for i in range(len(flat)):
                flat[i] = f32(1) + flat[i] / greater(own[i], abs(flat[i]) + f32(1e-20))
        _keep_means(factors, values[run], weight[run])
        for field in packs:
            part = field[run].ravel()
            for i in range(len(flat)):
                part[i] *= flat[i]


@reduction
def _keep_means(factors: Float32Array, values: Float32Array, weight: Float32Array) -> None:
    """Cut (place, member) `factors` off at zero, and scale them so that they change no place's mean of `values`."""
    for place in range(len(factors)):
        before, after = f32(0), f32(0)
        for member in range(factors.shape[1]):
            share = weight[place, member] * values[place, member]
            before += share
            after += share * greater(factors[place, member], f32(0))
        by = before / after if after > 0 else f32(1)
        for member in range(factors.shape[1]):
            factors[place, member] = by * greater(factors[place, member], f32(0))


@inline
def _shape(kind: int, scale: float, out: Float32Array) -> None:
    """Turn unit noise into terms or factors, in place."""
    if kind == NORMAL:
        for member in range(len(out)):
            out[member] *= scale
    elif kind == LOGNORMAL:
        for member in range(len(out)):
            out[member] = exp(scale * (out[member] - f32(0.5) * scale))
    else:
        for member in range(len(out)):
            out[member] = f32(kind >= LOGNORMAL) + scale * erf(out[member] * f32(np.sqrt(0.5)))
