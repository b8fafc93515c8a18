"""The settings of the energy-balance model, and its state between days."""

from collections.abc import Mapping
from datetime import date
from functools import cache, reduce
from typing import Literal, Self

import numpy as np
from pydantic import Field

from spatialda.arrays import BoolArray, Float32Array
from spatialda.errors import InputError
from spatialda.grid.layers import Layer
from spatialda.grid.places import Places
from spatialda.kernels import f32
from spatialda.kernels.runs import by_member
from spatialda.models.base import FRESH_DENSITY, Fields, StateField
from spatialda.models.cell import FOREST, MEANS, CellModel, Water
from spatialda.models.energy_balance import tile
from spatialda.models.energy_balance.air import lowest_wet_bulb
from spatialda.models.energy_balance.day import Options, advance, repair_depth, repair_field, snow_cover
from spatialda.models.energy_balance.pack import MAX_DENSITY, MIN_DENSITY
from spatialda.models.energy_balance.surface import OLDEST

LIMITS = {
    "precipitation_factor": (0.0, 20.0),
    "rain_threshold": (-10.0, 10.0),
    "cover_shape": (0.1, 10.0),
    "full_cover_swe": (1.0, 1000.0),
    "fresh_albedo": (0.1, 1.0),
    "fresh_albedo_weight": (0.0, 1.0),
    "satellite_albedo": (0.1, 1.0),
    "albedo_decay": (0.01, 10.0),
    "ground_albedo": (0.0, 1.0),
    "fresh_density": (0.0, 400.0),
    "fresh_density_rise": (0.0, 5.0),
    "compaction": (0.0, 10.0),
    "liquid_capacity": (0.0, 0.15),
    "roughness_m": (1e-5, 0.1),
    "leaf_area_index": (0.0, 15.0),
}
USUAL_HEIGHTS = {"temperature_height_m": 2.0, "wind_height_m": 10.0}
LOWEST_SENSOR, HIGHEST_SENSOR = 0.5, 100.0
COLDEST, HOTTEST = -90.0, 80.0
WETTEST = 1 / 3


class EnergyBalance(CellModel):
    """A sub-daily model of the surface's energy balance, over layers of snow and soil."""

    name: Literal["energy-balance"] = "energy-balance"
    step_hours: Literal[1, 2, 3] = 1
    """The length of a step. The forcing is averaged to it."""
    snow_layers: Literal[1, 3] = 3
    """One bulk layer as in Noah, or up to three as in Noah-MP."""
    fixed_density: float | None = Field(None, ge=50, le=600)
    """A density in kg/m³ that never changes. With one layer and `liquid_capacity = 0`, 250 is JULES's simple snow."""
    cover_curve: Literal["noah", "niu-yang"] = "noah"
    """How thin snow covers the ground: by SWE, or by depth and density."""
    rests: bool = True
    """Where no member has snow and none can fall, the members share one run of the soil."""
    temperature_height_m: float | None = Field(None, ge=LOWEST_SENSOR, le=HIGHEST_SENSOR)
    """The height of the temperature and humidity above the surface. Default: the forcing file's, or else 2."""
    wind_height_m: float | None = Field(None, ge=LOWEST_SENSOR, le=HIGHEST_SENSOR)
    """The height of the wind above the surface. Default: the forcing file's, or else 10."""
    precipitation_factor: Layer = 1.0
    """Multiplies the forcing's precipitation and snowfall."""
    rain_threshold: Layer = 0.5
    """The wet-bulb temperature in °C at which half of the precipitation is rain, if the forcing has no snowfall."""
    cover_shape: Layer = 2.6
    """How fast Noah's cover rises with the first snow (Ps)."""
    full_cover_swe: Layer = 40.0
    """The SWE in mm at which Noah's cover is complete (Wmax)."""
    fresh_albedo: Layer = 0.85
    """The albedo of new snow as measured on the ground (αCofE)."""
    satellite_albedo: Layer = 0.8
    """The highest albedo that satellites see on open, snow-covered ground (αsat). Noah has 0.7."""
    fresh_albedo_weight: Layer = 0.5
    """New snow's albedo lies this share of the way from `satellite_albedo` to `fresh_albedo` (C)."""
    albedo_decay: Layer = 0.6
    """Multiplies the exponent of the albedo's decay with age. Noah's 1 suits dusty snow."""
    ground_albedo: Layer = 0.2
    """The albedo without snow."""
    fresh_density: Layer = 50.0
    """The density of snow that falls at −15 °C or below, in kg/m³ (P1)."""
    fresh_density_rise: Layer = 1.7
    """The density of new snow rises by this × (temperature + 15)^1.5, in kg/m³ (P2)."""
    compaction: Layer = 1.0
    """Multiplies the rate of settling."""
    liquid_capacity: Layer = 0.03
    """The share of the pores that can hold water."""
    roughness_m: Layer = 0.005
    """The roughness length of snow."""
    leaf_area_index: Layer = 3.0
    """The area of needles and branches over each unit of ground, in the forested part of a cell."""

    @property
    def forcing(self) -> tuple[str, ...]:
        return tuple(name for name in tile.WEATHER if name not in self.optional_forcing)

    @property
    def optional_forcing(self) -> tuple[str, ...]:
        return ("snowfall",)

    @property
    def losses(self) -> tuple[str, ...]:
        return super().losses + ("interception",) * self.has_forest

    @property
    def steps_per_day(self) -> int:
        return 24 // self.step_hours

    @property
    def point_limits(self) -> Mapping[str, tuple[float, float]]:
        return LIMITS

    def point_state(self, forested: bool) -> Mapping[str, StateField]:
        return _state(self.snow_layers, forested)

    @property
    def has_soil(self) -> bool:
        return True

    def on_bare_ground(
        self, state: Fields, weather: Fields, parameters: Fields, colder: Float32Array | float
    ) -> tuple[BoolArray, Float32Array] | None:
        if not self.rests:
            return None
        fallen = weather["precipitation"]
        if "snowfall" in weather:
            stays_bare = np.minimum(weather["snowfall"], fallen).max(axis=0) <= 0
        else:
            air = weather["temperature"] - colder, weather["humidity"], weather["pressure"]
            wet_bulb = lowest_wet_bulb(_plain(fallen), tuple(map(_plain, air)))
            stays_bare = wet_bulb > parameters["rain_threshold"].max(axis=1) + 1.01  # the last snow falls 1 K above it
        if self.has_forest:
            stays_bare &= state[FOREST + "canopy_snow"].max(axis=1) == 0
        return stays_bare, (reduce(np.add, fallen) / f32(len(fallen)))[:, None] * parameters["precipitation_factor"]

    def with_sensor_heights(self, heights: Mapping[str, float]) -> Self:
        taken = {name: float(heights[name]) for name in USUAL_HEIGHTS if name in heights and not getattr(self, name)}
        for name, height in taken.items():
            if not LOWEST_SENSOR <= height <= HIGHEST_SENSOR:
                raise InputError(
                    f"The forcing gives {name} as {height:g}, but it must be from {LOWEST_SENSOR:g} to "
                    f"{HIGHEST_SENSOR:g}. Set model.{name}."
                )
        return self.model_copy(update=taken)

    def step_point(
        self, state: Fields, weather: Fields, parameters: Fields, places: Places, day: date, forested: bool
    ) -> Water:
        before = state["canopy_snow"].copy() if forested else 0.0
        totals = self.totals(state, weather, parameters, forested)
        return Water(
            totals["runoff"],
            totals["snow_reaching_ground"],
            totals["sublimation"],
            totals["canopy_sublimation"],
            state["canopy_snow"] - before if forested else 0.0,
        )

    def totals(self, state: Fields, weather: Fields, parameters: Fields, forested: bool) -> Fields:
        """Advance the snow at a point by one day, and return the sums of its water and energy budgets."""
        shape, absent = state["swe"].shape, np.zeros_like(state["swe"])
        steps = (weather.get(name, weather["precipitation"]).reshape(-1, absent.size) for name in tile.WEATHER)
        options = Options(
            self.snow_layers,
            self.fixed_density or 0.0,
            self.cover_curve == "niu-yang",
            forested,
            "snowfall" in weather,
            *(getattr(self, name) or usual for name, usual in USUAL_HEIGHTS.items()),
        )
        memory = np.zeros(1, tile.TILE)
        rows = memory.view(np.float32).reshape(-1, tile.LANES)
        totals = advance(
            tuple(state.get(name, absent).ravel() for name in tile.STATE_ROWS),
            tuple(_plain(parameters[name].ravel()) for name in tile.PARAMETERS),
            tuple(map(_plain, steps)),
            options,
            memory,
            rows,
        )
        return dict(zip(tile.TOTALS, totals.reshape(-1, *shape), strict=True))

    def repair_point(self, state: Fields, parameters: Fields) -> None:
        densities = (f32(self.fixed_density or limit) for limit in (MIN_DENSITY, MAX_DENSITY))
        new = repair_depth(state["swe"].ravel(), state["snow_depth"].ravel(), *densities)
        nowhere = np.zeros_like(new)
        for name, field in self.point_state("canopy_snow" in state).items():
            if name not in MEANS:
                kind = name.rstrip("_1234")
                reset = new if kind in ("density", "wetness", "freshness") else nowhere
                low, high = _BOUNDS[kind]
                repair_field(state[name].ravel(), f32(low), f32(high), reset, f32(field.initial))

    def point_cover(self, state: Fields, parameters: Fields) -> Float32Array:
        swe, depth = state["swe"], state["snow_depth"]
        shape, full = by_member(parameters["cover_shape"], swe), by_member(parameters["full_cover_swe"], swe)
        return snow_cover(swe.ravel(), depth.ravel(), shape, full, self.cover_curve == "niu-yang").reshape(swe.shape)

    def point_albedo(self, state: Fields, parameters: Fields, cover: Float32Array) -> Float32Array:
        satellite, ground = parameters["satellite_albedo"], parameters["ground_albedo"]
        brightest = satellite + parameters["fresh_albedo_weight"] * (parameters["fresh_albedo"] - satellite)
        return ground + cover * (brightest * state["freshness"] - ground)


_BOUNDS = {
    "freshness": (OLDEST, 1.0),
    "density": (MIN_DENSITY, MAX_DENSITY),
    "wetness": (COLDEST * tile.ICE_HEAT / tile.FUSION, WETTEST),
    "surface_temperature": (COLDEST, HOTTEST),
    "soil_temperature": (COLDEST, HOTTEST),
    "canopy_snow": (0.0, 100.0),
}


@cache
def _state(snow_layers: int, forested: bool) -> Mapping[str, StateField]:
    snow, soil = range(1, snow_layers + 1), range(1, tile.SOIL_LAYERS + 1)
    return {
        **MEANS,
        **{f"density_{k}": StateField("kg m-3", FRESH_DENSITY) for k in snow},
        **{f"wetness_{k}": StateField("1") for k in snow},
        "freshness": StateField("1", 1.0, settled=0.85),
        "surface_temperature": StateField("degC"),
        **{f"soil_temperature_{k}": StateField("degC") for k in soil},
        **({"canopy_snow": StateField("mm")} if forested else {}),
    }


def _plain(values: Float32Array) -> Float32Array:
    """Any other kind of array would compile the kernel again."""
    usable = values.dtype == np.float32 and values.flags.c_contiguous and values.flags.writeable
    return values if usable else np.array(values, np.float32, order="C")
