"""What the weather brings to the ground: snow or rain, and what a canopy lets through."""

import numpy as np

from spatialda.arrays import Float32Array
from spatialda.kernels import f32, inline, kernel
from spatialda.kernels.fastmath import clip, exp, greater, lesser
from spatialda.kernels.runs import Rows
from spatialda.models.energy_balance.tile import (
    AIR_HEAT,
    DAY,
    HALF,
    KELVIN,
    ONE,
    STEFAN_BOLTZMANN,
    TINY,
    VAPORIZATION,
    ZERO,
    Tile,
)

CALM = f32(0.1)  # m/s
SNOW_PER_LEAF_AREA = f32(4.4)  # mm
COLD_UNLOADING, WARM_UNLOADING = f32(240 * 3600), f32(2.4 * 3600)  # s
CANOPY_EXCHANGE = f32(0.005)
"""The vapour conductance of a fully laden canopy, as a share of the wind speed."""


@inline
def split_precipitation(t: Tile, n: int, seconds: float, has_snowfall: bool) -> None:
    """Fill the step's `snow` and `rain`, in mm. Humidity is held to saturation, and the wind to at least `CALM`.

    Without a snowfall variable, the share of snow is ½ + ½ (`rain_threshold` − wet-bulb temperature), held from 0 to 1.
    """
    for i in range(n):
        wet_bulb, t.humidity[i] = _wet_bulb(t.temperature[i], t.humidity[i], t.pressure[i])
        t.wind_speed[i] = greater(t.wind_speed[i], CALM)
        frozen = t.precipitation[i] * clip(HALF + HALF * (t.rain_threshold[i] - wet_bulb), ZERO, ONE)
        frozen = lesser(t.snowfall[i], t.precipitation[i]) if has_snowfall else frozen
        scale = t.precipitation_factor[i] * (seconds / DAY)
        t.snow[i], t.rain[i] = scale * frozen, scale * (t.precipitation[i] - frozen)


@kernel
def lowest_wet_bulb(precipitation: Float32Array, air: Rows) -> Float32Array:
    """Return each place's lowest wet-bulb temperature while anything falls, or infinity on a dry day.

    `air` is the temperature, humidity and pressure. All are (step, place).
    """
    lowest = np.full(precipitation.shape[1], np.inf, np.float32)
    for step in range(len(precipitation)):
        for place in range(len(lowest)):
            if precipitation[step, place] > 0:
                wet_bulb, _ = _wet_bulb(air[0][step, place], air[1][step, place], air[2][step, place])
                lowest[place] = lesser(lowest[place], wet_bulb)
    return lowest


@inline
def _wet_bulb(temperature: float, humidity: float, pressure: float) -> tuple[float, float]:
    """Return it in °C, and the humidity held to saturation."""
    saturated, slope = saturation(temperature, pressure, False)
    humidity = lesser(humidity, saturated)
    return temperature - (saturated - humidity) / (AIR_HEAT / VAPORIZATION + slope), humidity


@inline
def pass_canopy(t: Tile, n: int, seconds: float) -> None:
    """Turn the weather above a forest into that beneath it. The crowns are at the air's temperature.

    Gaps make up τ = exp(−LAI/2) of the canopy. Shortwave and wind are multiplied by τ, and longwave becomes
    τ·LW + (1 − τ)·σT⁴. Of a snowfall S, crowns with a load I catch (I* − I)·(1 − exp(−(1 − τ) S / I*)), where
    I* = 4.4·LAI mm (Hedstrom and Pomeroy 1998). The load sublimates, and falls off with a time scale of 10 days, or of
    2.4 hours in a thaw.
    """
    cold_unloading, warm_unloading = ONE - exp(-seconds / COLD_UNLOADING), ONE - exp(-seconds / WARM_UNLOADING)
    for i in range(n):
        air, gaps = t.temperature[i], exp(-HALF * t.leaf_area_index[i])
        most = greater(SNOW_PER_LEAF_AREA * t.leaf_area_index[i], TINY)
        caught = greater(most - t.canopy_snow[i], ZERO) * (ONE - exp(-(ONE - gaps) * t.snow[i] / most))
        caught = lesser(caught, t.snow[i])
        held = t.canopy_snow[i] + caught

        saturated, slope = saturation(lesser(air, ZERO), t.pressure[i], True)
        deficit = greater(saturated - t.humidity[i], ZERO) / (ONE + slope * (VAPORIZATION / AIR_HEAT))
        exchange = air_density(air, t.pressure[i]) * CANOPY_EXCHANGE * t.wind_speed[i] * np.sqrt(held / most)
        vapour = lesser(exchange * deficit * seconds, held)
        held -= vapour
        shed = held if held < f32(1e-4) else held * (warm_unloading if air > 0 else cold_unloading)
        drip = shed * clip(f32(0.25) * air, ZERO, ONE)

        t.canopy_snow[i] = held - shed
        t.canopy_sublimation[i] += vapour
        t.snow[i] = (t.snow[i] - caught) + (shed - drip)
        t.rain[i] += drip
        t.shortwave[i] *= gaps
        t.longwave[i] = gaps * t.longwave[i] + (ONE - gaps) * emission(air)
        t.wind_speed[i] = greater(gaps * t.wind_speed[i], CALM)


@inline
def saturation(temperature: float, pressure: float, over_ice: bool) -> tuple[float, float]:
    """Return the specific humidity of saturated air in kg/kg, and its rise per kelvin, by the Magnus formula.

    q = 0.622 × 611.2·exp(aT / (b + T)) / p, with T in °C and p in Pa.
    """
    a, b = (f32(22.46) if over_ice else f32(17.62)), (f32(272.62) if over_ice else f32(243.12))
    inverse = ONE / (b + temperature)
    humidity = f32(0.622 * 611.2) * exp(a * temperature * inverse) / pressure
    return humidity, humidity * a * b * inverse * inverse


@inline
def air_density(temperature: float, pressure: float) -> float:
    """Return p / RT for dry air in kg/m³, from °C and Pa."""
    return pressure / (f32(287.05) * (temperature + KELVIN))


@inline
def emission(temperature: float) -> float:
    """Return a black body's σT⁴ in W/m², from °C."""
    squared = (temperature + KELVIN) * (temperature + KELVIN)
    return STEFAN_BOLTZMANN * squared * squared
