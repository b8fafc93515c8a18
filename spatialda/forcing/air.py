"""Moist air, and how weather changes with height. Temperatures are in °C and pressures in Pa.

Temperature follows the lapse rate and pressure the hypsometric equation. Relative humidity and the sky's emissivity
stay as they are.
"""

import numpy as np

from spatialda.arrays import Array, Float32Array
from spatialda.kernels import f32, inline, kernel
from spatialda.kernels.fastmath import exp
from spatialda.variables import PERTURBED_TOGETHER

Weather = dict[str, Float32Array]
"""Arrays by variable name."""

_KELVIN = 273.15
_GRAVITY_OVER_GAS_CONSTANT = 34.163  # K/km
_ALL_RAIN_C = 2.0


def standard_pressure(height_m: Array) -> Float32Array:
    return (101_325 * (1 - 2.25577e-5 * np.asarray(height_m, float)) ** 5.25588).astype(np.float32)


def saturated_humidity(temperature: Float32Array, pressure: Float32Array) -> Float32Array:
    return humidity_from_relative(np.full_like(temperature, 100), temperature, pressure)


def humidity_from_relative(percent: Float32Array, temperature: Float32Array, pressure: Float32Array) -> Float32Array:
    """Return specific humidity. Saturation is over water, as hygrometers and dew points have it."""
    vapour = np.minimum(percent, 100) / 100 * _saturation(temperature.ravel()).reshape(temperature.shape)
    return np.asarray(0.622 * vapour / (pressure - 0.378 * vapour), np.float32)


def lift(weather: Weather, above_km: Float32Array, lapse_rate: float, precipitation_gradient: float) -> None:
    """Move (time, place) weather up by `above_km`, which is by place or by (time, place). In place."""
    if "temperature" in weather:
        before = weather["temperature"]
        after = before + np.float32(lapse_rate) * above_km
        if weather.keys() & {"pressure", "humidity"}:
            thinning = _thinning(before.ravel(), after.ravel(), np.broadcast_to(above_km, before.shape).ravel())
            weather["pressure"] *= thinning.reshape(before.shape)
        if "humidity" in weather:
            drying = _saturation(after.ravel()) / _saturation(before.ravel())
            weather["humidity"] *= (drying / thinning).reshape(before.shape)
        if "longwave" in weather:
            weather["longwave"] *= np.square(np.square((after + _KELVIN) / (before + _KELVIN)))
        if "snowfall" in weather:
            total, colder = weather["precipitation"], _snow_share(after) - _snow_share(before)
            np.clip(weather["snowfall"] + total * colder, 0, total, out=weather["snowfall"])
    for name in weather.keys() & PERTURBED_TOGETHER["temperature"]:
        weather[name] += np.float32(lapse_rate) * above_km
    if precipitation_gradient:
        factor = _exp((np.float32(precipitation_gradient) * above_km).ravel()).reshape(above_km.shape)
        for name in weather.keys() & PERTURBED_TOGETHER["precipitation"]:
            weather[name] *= factor


def _snow_share(temperature: Float32Array) -> Float32Array:
    return np.clip(1 - temperature / _ALL_RAIN_C, 0, 1)


@inline
def _exp_or_nan(x: float) -> float:
    return exp(x) + f32(0) * x


@kernel
def _exp(values: Float32Array) -> Float32Array:
    out = np.empty_like(values)
    for i in range(len(values)):
        out[i] = _exp_or_nan(values[i])
    return out


@kernel
def _saturation(temperature: Float32Array) -> Float32Array:
    """The vapour pressure over water (Alduchov and Eskridge 1996)."""
    out = np.empty_like(temperature)
    for i in range(len(out)):
        out[i] = f32(610.94) * _exp_or_nan(f32(17.625) * temperature[i] / (temperature[i] + f32(243.04)))
    return out


@kernel
def _thinning(before: Float32Array, after: Float32Array, above_km: Float32Array) -> Float32Array:
    out = np.empty_like(before)
    for i in range(len(out)):
        layer = f32(0.5) * (before[i] + after[i]) + f32(_KELVIN)
        out[i] = _exp_or_nan(f32(-_GRAVITY_OVER_GAS_CONSTANT) * above_km[i] / layer)
    return out
