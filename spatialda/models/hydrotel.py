"""The daily snow model of HYDROTEL (Turcotte et al. 2007): a temperature index with a heat budget.

Heat is counted in mm of melt, and is negative in a cold pack.
"""

import math
from collections.abc import Mapping
from datetime import date
from typing import Literal

import numpy as np

from spatialda.arrays import BoolArray, Float32Array, Float64Array
from spatialda.grid.layers import ByHeight, Layer
from spatialda.grid.places import Places
from spatialda.kernels import f32, inline, kernel
from spatialda.kernels.fastmath import clip, erfc, exp, greater, lesser
from spatialda.kernels.runs import Rows, by_member, load
from spatialda.models.base import FRESH_DENSITY, MIN_SWE, Fields, StateField
from spatialda.models.cell import CellModel, Water

ICE_HEAT_CAPACITY = f32(2093.4)  # J/kg/K
MELT_PER_KELVIN = f32(2093.4 / 335_000)  # of a mm of ice
RAIN_MELT_PER_KELVIN = f32(4184 / 335_000)
GROUND_ALBEDO, OLD_ALBEDO, FRESH_ALBEDO = f32(0.15), f32(0.5), f32(0.8)
MIN_DENSITY = f32(45)
COLDEST = f32(-90)
ZERO, ONE, TINY = f32(0), f32(1), f32(1e-12)
RUN = 4096
"""The members that are taken through the day together."""

STATE = {
    "swe": StateField("mm", extensive=True),
    "snow_depth": StateField("m", extensive=True),
    "heat": StateField("mm", extensive=True),
    "liquid": StateField("mm", extensive=True),
    "albedo": StateField("1", float(GROUND_ALBEDO), settled=0.6),
}
LIMITS = {
    "melt_factor": (0.0, 50.0),
    "melt_threshold": (-10.0, 10.0),
    "rain_threshold": (-10.0, 10.0),
    "ground_melt": (0.0, 10.0),
    "max_density": (100.0, 917.0),
    "compaction": (0.0, 1.0),
    "precipitation_factor": (0.0, 20.0),
}


class Hydrotel(CellModel):
    """A daily model that needs only precipitation and the day's lowest and highest temperature."""

    name: Literal["hydrotel"] = "hydrotel"
    melt_factor: Layer = 7.0
    """Melt of a black surface, in mm per °C and day."""
    melt_threshold: Layer = ByHeight(at_sea_level=0.0, per_km=1.3)
    """The air temperature above which snow melts, in °C. In thin, dry air the snow stays colder."""
    rain_threshold: Layer = ByHeight(at_sea_level=-3.0, per_km=1.1)
    """The air temperature above which precipitation is rain, in °C."""
    ground_melt: Layer = 0.15
    """Heat from the ground, in mm of melt a day."""
    max_density: Layer = 400.0
    """The density that the pack settles towards, in kg/m³."""
    compaction: Layer = 0.05
    """The rate of settling, per day."""
    precipitation_factor: Layer = 1.0
    """Multiplies the forcing's precipitation."""
    forest_melt_ratio: Layer = 0.6
    """The melt factor in the forested part of a cell, as a share of that in the open."""

    @property
    def forcing(self) -> tuple[str, ...]:
        return ("precipitation", "temperature_min", "temperature_max")

    @property
    def point_limits(self) -> Mapping[str, tuple[float, float]]:
        return LIMITS | ({"forest_melt_ratio": (0.0, 2.0)} if self.has_forest else {})

    def on_bare_ground(
        self, state: Fields, weather: Fields, parameters: Fields, colder: Float32Array | float
    ) -> tuple[BoolArray, Float32Array]:
        fallen, low, high = (weather[name][0] for name in self.forcing)
        only_rain = np.minimum(low, high) - colder > parameters["rain_threshold"].max(axis=1) + 0.01
        return only_rain | (fallen == 0), fallen[:, None] * parameters["precipitation_factor"]

    def point_state(self, forested: bool) -> Mapping[str, StateField]:
        return STATE

    def step_point(
        self, state: Fields, weather: Fields, parameters: Fields, places: Places, day: date, forested: bool
    ) -> Water:
        if forested:
            parameters = parameters | {"melt_factor": parameters["melt_factor"] * parameters["forest_melt_ratio"]}
        runoff, snowfall = _advance(
            tuple([state[name].ravel() for name in STATE]),
            tuple([weather[name].ravel() for name in self.forcing]),
            (*[parameters[name].ravel() for name in LIMITS], daylight_share(places.lat, day)),
        ).reshape(2, *state["swe"].shape)
        return Water(runoff, snowfall)

    def repair_point(self, state: Fields, parameters: Fields) -> None:
        _repair(tuple([state[name].ravel() for name in STATE]), by_member(parameters["max_density"], state["swe"]))


def daylight_share(lat: Float64Array, day: date) -> Float32Array:
    """Return the share of the day with the sun up, arccos(−tan φ·tan δ) / π, at (place,) latitudes φ in degrees.

    The sun's declination is δ = 23.45°·sin(2π (284 + day of the year) / 365).
    """
    declination = math.radians(23.45) * math.sin(2 * math.pi * (284 + day.timetuple().tm_yday) / 365)
    return _daylight_share(np.ascontiguousarray(lat, float), math.tan(declination))


@kernel
def _daylight_share(lat: Float64Array, tilt: float) -> Float32Array:
    out = np.empty(len(lat), np.float32)
    for i in range(len(lat)):
        if i > 0 and lat[i] == lat[i - 1]:
            out[i] = out[i - 1]
        else:
            out[i] = math.acos(min(max(-math.tan(math.radians(lat[i])) * tilt, -1.0), 1.0)) / math.pi
    return out


@kernel
def _advance(state: Rows, weather: Rows, parameters: Rows) -> Float32Array:
    """Advance `state` in place by one day, and return the (2, place × member) runoff and snowfall in mm.

    Arrays are flat, with the members of all places end to end. `state` is in the order of `STATE`. `weather` is the
    precipitation in mm, and the lowest and highest temperature in °C. `parameters` are in the order of `LIMITS`, then
    the daylight share, and may have one value for each place.
    """
    total = len(state[0])
    water, given = np.empty((2, total), np.float32), np.empty((len(parameters), RUN), np.float32)
    work = np.empty((5, RUN), np.float32)
    for first in range(0, total, RUN):
        run = slice(first, min(first + RUN, total))
        for row in range(len(parameters)):
            load(parameters[row], total, first, given[row], run.stop - first)
        pack = state[0][run], state[1][run], state[2][run], state[3][run], state[4][run]
        _day(pack, (weather[0][run], weather[1][run], weather[2][run]), given, work, water[0, run], water[1, run])
    return water


@inline
def _day(
    state: Rows, weather: Rows, given: Float32Array, work: Float32Array, runoff: Float32Array, snow: Float32Array
) -> None:
    """The model's equations, for SWE W (mm), depth h (m), heat Q (mm of melt), liquid water L (mm) and albedo a.

    1. The air is at T = f·Tmax + (1 − f)·Tmin, with the daylight share f. Of the precipitation P, the rain is
       R = P·(Tmax − `rain_threshold`) / (Tmax − Tmin), held from 0 to P. The rest is snow, and brings its cold.
    2. If T is below `melt_threshold`, the pack's temperature moves towards T by conduction.
    3. Q gains L + R·(1 + 4184 T / 335000) + `ground_melt` + `melt_factor`·max(T − `melt_threshold`, 0)·(1 − a).
    4. At a density ρ, the pack settles by h·`compaction`·(1 − ρ / `max_density`).
    5. Positive Q melts snow. The pack holds up to 0.1·ρ/1000 of its remaining mass as L, and the rest runs off.

    Water balances: P is the change of W plus the runoff. The steps are separate loops, because the processor overlaps
    short loops better than one long chain of divisions.
    """
    swe, depth, heat, liquid, albedo = state
    precipitation, low, high = weather
    melt_factor, melt_threshold, rain_threshold, ground_melt = given[0], given[1], given[2], given[3]
    max_density, compaction, precipitation_factor, daylight = given[4], given[5], given[6], given[7]
    air, rain, density, pack, insulation = work[0], work[1], work[2], work[3], work[4]

    for i in range(len(swe)):  # snowfall
        air[i] = now = daylight[i] * high[i] + (ONE - daylight[i]) * low[i]
        fallen = precipitation[i] * precipitation_factor[i]
        rain[i] = wet = fallen * clip((high[i] - rain_threshold[i]) / greater(high[i] - low[i], TINY), ZERO, ONE)
        snow[i] = fallen - wet
        depth[i] += (fallen - wet) / _fresh_density(now)
        heat[i] += MELT_PER_KELVIN * (fallen - wet) * lesser(now, ZERO)

    for i in range(len(swe)):
        mass = swe[i] + snow[i]
        density[i] = dense = greater(mass / greater(depth[i], TINY), MIN_DENSITY)
        pack[i] = heat[i] / (MELT_PER_KELVIN * greater(mass, TINY))
        insulation[i] = _insulation(depth[i], dense)

    for i in range(len(swe)):  # cooling by conduction
        cooled, cold = pack[i] + (air[i] - pack[i]) * erfc(insulation[i]), air[i] < melt_threshold[i]
        heat[i] = MELT_PER_KELVIN * (swe[i] + snow[i]) * cooled if cold else heat[i]
        pack[i] = cooled if cold else pack[i]

    for i in range(len(swe)):  # heat from rain, from the ground and from the sun
        gained = heat[i] + (liquid[i] + rain[i] * (ONE + RAIN_MELT_PER_KELVIN * air[i]) + ground_melt[i])
        albedo[i] = reflected = _albedo(albedo[i], snow[i], swe[i] + rain[i], (rain[i] > 0) | (pack[i] >= 0))
        heat[i] = gained + melt_factor[i] * greater(air[i] - melt_threshold[i], ZERO) * (ONE - reflected)

    for i in range(len(swe)):  # settling, melt and drainage
        bare, mass = swe[i] + snow[i] <= 0, swe[i] + snow[i] + rain[i]
        settled = depth[i] - greater(depth[i] * compaction[i] * (ONE - density[i] / max_density[i]), ZERO)
        settled = greater(settled, mass / max_density[i])
        melt = mass if bare else clip(heat[i], ZERO, mass)
        settled -= greater(melt - rain[i], ZERO) * settled / greater(mass, TINY)
        held = lesser(melt, f32(1e-4) * density[i] * (mass - melt))
        left = mass - melt + held
        gone = left < MIN_SWE
        thickness = clip(settled, left / max_density[i], left / MIN_DENSITY)
        remaining, reflected = heat[i] - melt, albedo[i]

        runoff[i] = mass if gone else melt - held
        swe[i] = ZERO if gone else left
        depth[i] = ZERO if gone else thickness
        heat[i] = ZERO if gone else remaining
        liquid[i] = ZERO if gone else held
        albedo[i] = GROUND_ALBEDO if gone else reflected


@inline
def _fresh_density(air: float) -> float:
    """Return 151 + 10.63 t + 0.2767 t² in kg/m³, where t is the air temperature held from −17 to 0 °C."""
    t = clip(air, f32(-17), ZERO)
    return f32(151) + (f32(10.63) + f32(0.2767) * t) * t


@inline
def _insulation(depth: float, density: float) -> float:
    """Return u = z / (2 √(κ·1 day)). In a day the pack loses the share erfc(u) of its difference from the air.

    κ is the thermal diffusivity at this `density` in kg/m³. z is half of the `depth` in m, and a quarter beyond 0.4 m.
    """
    p1 = density - f32(329.6)
    p2 = (density - f32(260.378)) * p1 - f32(21166.4)
    p3 = (density - f32(320.69)) * p2 - f32(24555.8) * p1
    p4 = (density - f32(263.363)) * p3 - f32(11739.3) * p2
    conductivity = f32(0.36969) + f32(1.58688e-3) * p1 + f32(3.02462e-6) * p2
    conductivity += f32(5.19756e-9) * p3 + f32(1.56984e-11) * p4
    below_surface = lesser(f32(0.5) * depth, f32(0.1) + f32(0.25) * depth)
    return below_surface * np.sqrt(ICE_HEAT_CAPACITY * density / (f32(4 * 86400) * conductivity))


@inline
def _albedo(albedo: float, snow: float, older: float, wet: bool) -> float:
    """Return the albedo of fresh snow over ageing snow over the ground, each hiding the next as it deepens.

    The day's `snow` hides 1 − exp(−snow / 2 mm) of the `older` pack, in mm, whose albedo decays towards 0.5 at 0.2 a
    day, or at 0.4 when `wet`.
    """
    fresh = ONE - exp(f32(-0.5) * snow)
    aged = OLD_ALBEDO + (albedo - OLD_ALBEDO) * (f32(np.exp(-0.4)) if wet else f32(np.exp(-0.2)))
    cover = ONE - exp(-(f32(0.2) + greater(albedo - OLD_ALBEDO, ZERO)) * older)
    on_old = cover * (FRESH_ALBEDO * fresh + (ONE - fresh) * aged) + GROUND_ALBEDO * (ONE - cover)
    return on_old if older > 0 else FRESH_ALBEDO * fresh + GROUND_ALBEDO * (ONE - fresh)


@kernel
def _repair(state: Rows, max_density: Float32Array) -> None:
    """Make the flat `state` physical after an update, in place.

    Negative SWE or a trace becomes none. Density, liquid water, heat and albedo go within their bounds, liquid in a
    cold pack refreezes, and SWE without depth becomes fresh snow.
    """
    swe, snow_depth, heat, liquid, albedo = state
    for i in range(len(swe)):
        mass = swe[i] if swe[i] >= MIN_SWE else ZERO
        water = clip(liquid[i], ZERO, f32(1e-4) * max_density[i] * mass)
        cold = clip(heat[i], MELT_PER_KELVIN * COLDEST * mass, ZERO)
        refrozen = lesser(water, -cold)
        new = snow_depth[i] <= 0
        depth = mass / f32(FRESH_DENSITY) if new else snow_depth[i]
        bright = FRESH_ALBEDO if new else clip(albedo[i], GROUND_ALBEDO, FRESH_ALBEDO)
        swe[i] = mass
        snow_depth[i] = clip(depth, mass / max_density[i], mass / MIN_DENSITY)
        heat[i] = cold + refrozen
        liquid[i] = water - refrozen
        albedo[i] = bright if mass > 0 else GROUND_ALBEDO
