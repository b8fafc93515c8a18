"""Heat conduction through the snow and the soil, implicit in time and solved together with the surface.

Going up, all that lies beneath a level is reduced to one conductance and one equilibrium temperature. Going down, the
surface temperature then gives each layer's. In this form a layer may have no thickness at all.
"""

import numpy as np

from spatialda.kernels import f32, inline
from spatialda.kernels.fastmath import clip, greater, lesser
from spatialda.models.energy_balance.tile import FUSION, HALF, ICE_HEAT, SOIL_LAYERS, TINY, ZERO, Tile

SOIL_THICKNESS = np.array([0.1, 0.3, 0.6, 1.0], np.float32)  # m
SOIL_HEAT = f32(2.2e6)  # J/m³/K
SOIL_CONDUCTIVITY = f32(1.0)  # W/m/K
SOIL_FREEZING = f32(0.2 * 1000 * 0.334e6 / 2.2e6)
"""The latent heat of a fifth of water by volume, in kelvin of the soil's own heat."""
FREEZING_RANGE = f32(2)  # K


@inline
def reduce_column(t: Tile, n: int, layers: int, seconds: float) -> None:
    """`resistance` is that of half a layer. No heat crosses the foot of the soil."""
    for k in range(layers):
        for i in range(n):
            density = t.mass[k, i] / greater(t.thickness[k, i], TINY)
            conductivity = f32(0.024) + density * (f32(2.5e-6) * density - f32(1.23e-4))  # Calonne et al. (2011)
            t.resistance[k, i] = HALF * t.thickness[k, i] / conductivity
            t.capacity[k, i] = t.mass[k, i] * (ICE_HEAT / seconds)
            t.node_temperature[k, i] = snow_temperature(t.heat[k, i], t.mass[k, i])
    for k in range(SOIL_LAYERS):
        for i in range(n):
            t.resistance[layers + k, i] = HALF * SOIL_THICKNESS[k] / SOIL_CONDUCTIVITY
            t.capacity[layers + k, i] = SOIL_THICKNESS[k] * SOIL_HEAT / seconds
            t.node_temperature[layers + k, i] = t.soil_temperature[k, i]
    for k in range(layers + SOIL_LAYERS - 1, -1, -1):
        for i in range(n):
            below = t.conductance[k + 1, i] / (f32(1) + t.conductance[k + 1, i] * t.resistance[k, i])
            total = t.capacity[k, i] + below
            t.equilibrium[k, i] = (
                t.capacity[k, i] * t.node_temperature[k, i] + below * t.equilibrium[k + 1, i]
            ) / total
            t.conductance[k, i] = total / (f32(1) + total * t.resistance[k, i])


@inline
def conduct(t: Tile, n: int, layers: int) -> None:
    """Give each layer its heat. Melting and freezing follow from that."""
    for i in range(n):
        t.boundary[i] = t.surface_temperature[i]
    for k in range(layers + SOIL_LAYERS):
        for i in range(n):
            flux = t.conductance[k, i] * (t.boundary[i] - t.equilibrium[k, i])
            middle = t.boundary[i] - flux * t.resistance[k, i]
            t.warming[k, i] = middle - t.node_temperature[k, i]
            t.boundary[i] = middle - (flux - t.capacity[k, i] * t.warming[k, i]) * t.resistance[k, i]
    for k in range(layers):
        for i in range(n):
            t.heat[k, i] += t.warming[k, i] * t.mass[k, i] * (ICE_HEAT / FUSION)
    for k in range(SOIL_LAYERS):
        for i in range(n):
            t.soil_temperature[k, i] = warmed_soil(t.soil_temperature[k, i], t.warming[layers + k, i])


@inline
def snow_temperature(heat: float, mass: float) -> float:
    return lesser(heat, ZERO) * (FUSION / ICE_HEAT) / greater(mass, TINY)


@inline
def warmed_soil(temperature: float, warming: float) -> float:
    """The temperature after heat that would warm dry soil by `warming`. Its water freezes evenly from 0 to −2 °C."""
    heat = temperature + clip(temperature, -FREEZING_RANGE, ZERO) * (SOIL_FREEZING / FREEZING_RANGE) + warming
    frozen = clip(heat, -SOIL_FREEZING - FREEZING_RANGE, ZERO)
    return (heat - frozen) + frozen * (FREEZING_RANGE / (SOIL_FREEZING + FREEZING_RANGE))
