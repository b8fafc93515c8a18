"""The working memory of the kernels: a few members side by side, with a row for each quantity.

A tile stays in the first-level cache for a whole day. Its rows lie at fixed distances, which lets LLVM vectorize
loops that touch dozens of them. Temperatures are °C and water is mm. A layer's heat is counted in mm of melt from
ice at 0 °C, so it is the liquid water when positive and the cold content when negative.
"""

from typing import Any

import numpy as np

from spatialda.kernels import f32

Tile = Any
"""One record of `TILE`."""

LANES = 128
SNOW_LAYERS, SOIL_LAYERS = 3, 4

STATE = {
    "swe": 1,
    "snow_depth": 1,
    "freshness": 1,
    "surface_temperature": 1,
    "canopy_snow": 1,
    "density": SNOW_LAYERS,
    "wetness": SNOW_LAYERS,
    "soil_temperature": SOIL_LAYERS,
}
TOTALS = ("runoff", "snow_reaching_ground", "sublimation", "canopy_sublimation", "energy_gain")
"""Sums over the day. The last is all the energy that entered the snow and the soil, in J/m²."""
PARAMETERS = (
    "precipitation_factor",
    "rain_threshold",
    "cover_shape",
    "full_cover_swe",
    "fresh_albedo",
    "fresh_albedo_weight",
    "satellite_albedo",
    "albedo_decay",
    "ground_albedo",
    "fresh_density",
    "fresh_density_rise",
    "compaction",
    "liquid_capacity",
    "roughness_m",
    "leaf_area_index",
)
WEATHER = ("precipitation", "snowfall", "temperature", "shortwave", "longwave", "humidity", "wind_speed", "pressure")
_WORK = {
    **dict.fromkeys(("mass", "thickness", "heat", "ice", "resistance", "layer_temperature"), SNOW_LAYERS),
    **dict.fromkeys(("conductance", "equilibrium"), SNOW_LAYERS + SOIL_LAYERS + 1),
    **dict.fromkeys(("snow", "rain", "boundary", "cover", "melt", "vapour", "water", "water_heat", "load"), 1),
    **dict.fromkeys(("snow_drag", "snow_exchange", "ground_drag", "ground_exchange", "exchange", "albedo", "age"), 1),
}
_ROWS = STATE | dict.fromkeys((*TOTALS, *PARAMETERS, *WEATHER), 1) | _WORK

TILE = np.dtype([(name, np.float32, (rows, LANES) if rows > 1 else LANES) for name, rows in _ROWS.items()], align=True)
ROW = {
    f"{name}_{layer + 1}" if rows > 1 else name: sum(list(_ROWS.values())[:index]) + layer
    for index, (name, rows) in enumerate(_ROWS.items())
    for layer in range(rows)
}
"""Where each quantity lies. Layers are numbered from the top, as in `density_1`."""
FIRST_TOTAL, FIRST_PARAMETER, FIRST_WEATHER = ROW[TOTALS[0]], ROW[PARAMETERS[0]], ROW[WEATHER[0]]
STATE_ROWS = tuple(ROW)[:FIRST_TOTAL]

ZERO, HALF, ONE, TINY = f32(0), f32(0.5), f32(1), f32(1e-12)
DAY = f32(86400)  # s
KELVIN = f32(273.15)
GRAVITY = f32(9.81)
STEFAN_BOLTZMANN = f32(5.670374e-8)
FUSION, VAPORIZATION, SUBLIMATION = f32(0.334e6), f32(2.501e6), f32(2.835e6)  # J/kg
ICE_HEAT, WATER_HEAT, AIR_HEAT = f32(2100), f32(4180), f32(1005)  # J/kg/K
