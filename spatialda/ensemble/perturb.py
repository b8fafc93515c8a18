"""From unit noise to perturbed values."""

import numpy as np

from spatialda.arrays import Array, Float32Array
from spatialda.ensemble.settings import Perturbation
from spatialda.kernels import f32, kernel, reduction
from spatialda.kernels.fastmath import clip, erf, exp, greater, lesser


def shaped(perturbation: Perturbation, noise: Float32Array, sd: Array | float) -> Float32Array:
    """Return the (place, member) term or factor that has the perturbation's distribution."""
    sd = np.full(len(noise), sd, np.float32)
    if perturbation.kind == "normal":
        return noise * sd[:, None]
    if perturbation.kind == "lognormal":
        return _lognormal(noise, np.sqrt(np.log1p(sd * sd)))
    return _uniform(noise, sd * np.float32(np.sqrt(3)), f32(perturbation.multiplies))


def applied(
    perturbation: Perturbation, values: Float32Array, change: Float32Array, limits: tuple[float, float]
) -> Float32Array:
    """Perturb (step, place) values by a (place, member) change, giving (step, place, member)."""
    low, high = limits
    high = high if perturbation.maximum is None else min(high, perturbation.maximum)
    apply = _multiplied if perturbation.multiplies else _added
    return apply(np.ascontiguousarray(values), change, f32(low), f32(high))


def keep_mean(factor: Float32Array, values: Float32Array, weight: Float32Array) -> None:
    """Adjust a (place, member) factor so that it is not negative and leaves the mean of `values` as it is."""
    _scale_positive(factor, _mean_ratio(factor, values, weight))


@reduction
def _mean_ratio(factor: Float32Array, values: Float32Array, weight: Float32Array) -> Float32Array:
    out = np.empty(len(factor), np.float32)
    for place in range(len(factor)):
        before, after = f32(0), f32(0)
        for member in range(factor.shape[1]):
            share = weight[place, member] * values[place, member]
            before += share
            after += share * greater(factor[place, member], f32(0))
        out[place] = before / after if after > 0 else 1
    return out


@kernel
def _scale_positive(factor: Float32Array, scale: Float32Array) -> None:
    for place in range(len(factor)):
        by = scale[place]
        for member in range(factor.shape[1]):
            factor[place, member] = by * greater(factor[place, member], f32(0))


@kernel
def _lognormal(noise: Float32Array, log_sd: Float32Array) -> Float32Array:
    out = np.empty_like(noise)
    for place in range(len(noise)):
        sd = log_sd[place]
        for member in range(noise.shape[1]):
            out[place, member] = exp(sd * (noise[place, member] - f32(0.5) * sd))
    return out


@kernel
def _uniform(noise: Float32Array, half_width: Float32Array, centre: float) -> Float32Array:
    out = np.empty_like(noise)
    for place in range(len(noise)):
        width = half_width[place]
        for member in range(noise.shape[1]):
            out[place, member] = centre + width * erf(noise[place, member] * f32(np.sqrt(0.5)))
    return out


@kernel
def _multiplied(values: Float32Array, factor: Float32Array, low: float, high: float) -> Float32Array:
    out = np.empty((len(values), *factor.shape), np.float32)
    for step in range(len(values)):
        for place in range(len(factor)):
            value = values[step, place]
            for member in range(factor.shape[1]):
                out[step, place, member] = clip(value * factor[place, member], low, high)
    return out


@kernel
def _added(values: Float32Array, term: Float32Array, low: float, high: float) -> Float32Array:
    """A term is limited alike on both sides. Cutting it off at zero alone would add water."""
    out = np.empty((len(values), *term.shape), np.float32)
    for step in range(len(values)):
        for place in range(len(term)):
            value = clip(values[step, place], low, high)
            room = lesser(value - low, high - value)
            for member in range(term.shape[1]):
                out[step, place, member] = value + clip(term[place, member], -room, room)
    return out
