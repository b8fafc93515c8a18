"""How each variable of a model is made from the quantities that the files have."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, Float32Array
from spatialda.forcing import air
from spatialda.forcing.clock import DAY, HOUR, Cadence
from spatialda.forcing.steps import Frame

Recipe = tuple[str, ...]
"""The quantities that a variable is made from."""

COARSEST_STEP = 3 * HOUR
_COARSEST_FOR_EXTREMES = 6 * HOUR
_EXTREMES = {"temperature_min": np.minimum, "temperature_max": np.maximum}
_OTHER_WAYS: dict[str, tuple[Recipe, ...]] = {
    "precipitation": (("rainfall", "snowfall"),),
    "temperature": (("temperature_min", "temperature_max"),),
    "temperature_min": (("temperature",),),
    "temperature_max": (("temperature",),),
    "humidity": (("dew_point",), ("relative_humidity",)),
    "wind_speed": (("wind_u", "wind_v"),),
    "pressure": ((),),
}
_TO_MOVE = {
    "humidity": ("temperature", "pressure"),
    "pressure": ("temperature",),
    "longwave": ("temperature",),
    "snowfall": ("temperature", "precipitation"),
}
"""What else it takes to move a variable to another height."""


def with_companions(variables: Collection[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*variables, *(other for name in variables for other in _TO_MOVE.get(name, ()))]))


def ways_to_make(variable: str) -> tuple[Recipe, ...]:
    return ((variable,), *_OTHER_WAYS.get(variable, ()))


@dataclass(frozen=True)
class Offer:
    """What the files offer."""

    cadences: Mapping[str, Cadence]
    has_heights: bool
    steps_per_day: int
    named: Collection[str] = ()
    """The quantities that the user pointed to. They go before any that were recognised."""

    def recipe(self, variable: str) -> Recipe | None:
        ways = sorted(ways_to_make(variable), key=lambda way: not set(way) & set(self.named))
        return next((way for way in ways if self._serves(variable, way)), None)

    def _serves(self, variable: str, way: Recipe) -> bool:
        if not way:
            return self.has_heights
        coarsest = DAY if self.steps_per_day == 1 else COARSEST_STEP
        if variable in _EXTREMES:
            coarsest = _COARSEST_FOR_EXTREMES if way == ("temperature",) else DAY
        found = {self.cadences.get(quantity) for quantity in way}
        return len(found) == 1 and all(cadence is not None and cadence.step <= coarsest for cadence in found)


def make(
    recipes: Mapping[str, Recipe], slots: Mapping[str, tuple[Frame, Float32Array]], heights: Array, steps: int
) -> dict[str, Float32Array]:
    """Turn (slot, source) quantities into (day, step, source) variables, at the `heights` of the sources."""
    out = {}
    for variable, recipe in recipes.items():
        if not recipe:
            continue
        frame, values = slots[recipe[0]]
        if len(recipe) == 2:
            other = slots[recipe[1]][1]
            # Speeds are taken before any mean, in which a turning wind would cancel.
            values = np.sqrt(values**2 + other**2) if variable == "wind_speed" else values + other
            values = values / np.float32(2) if variable == "temperature" else values
        extreme = _EXTREMES.get(variable)
        out[variable] = frame.extremes(values, extreme, steps) if extreme else frame.means(values, steps)
    if recipes.get("pressure") == ():
        out["pressure"] = np.broadcast_to(air.standard_pressure(heights), out["temperature"].shape).copy()
    if recipes.get("humidity") == ("dew_point",):
        out["humidity"] = air.saturated_humidity(out["humidity"], out["pressure"])
    elif recipes.get("humidity") == ("relative_humidity",):
        out["humidity"] = air.humidity_from_relative(out["humidity"], out["temperature"], out["pressure"])
    return out
