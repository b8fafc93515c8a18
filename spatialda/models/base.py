"""What the engine asks of a snow model."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from spatialda.arrays import BoolArray, Float32Array
from spatialda.errors import InputError
from spatialda.grid.axes import Axes
from spatialda.grid.layers import Layer, sample
from spatialda.grid.places import Places
from spatialda.kernels import kernel
from spatialda.settings import Settings

Fields = dict[str, Float32Array]
"""Contiguous (place, member) arrays by name. Weather has a leading axis for the steps of the day, and a parameter
that all members share is (place, 1)."""

COVERED_ABOVE_MM = 1.0
FRESH_DENSITY = 150.0
"""kg/m³, of snow that an update puts on bare ground."""
MIN_SWE = np.float32(0.001)
"""A thinner pack, in mm, is no pack."""


@dataclass(frozen=True)
class StateField:
    units: str
    initial: float = 0.0
    """Its value on snow-free ground."""
    extensive: bool = False
    """Whether it doubles when the pack does, as mass and heat do and albedo does not."""
    settled: float | None = None
    """Its value in a pack whose past is not known, if that is not the value in new snow."""


class Model(Settings):
    """A model's settings are its parameters. Its state lives with the engine."""

    name: str

    @property
    @abstractmethod
    def state(self) -> Mapping[str, StateField]:
        """The fields of a member, among them `swe` (mm) and `snow_depth` (m)."""

    @property
    @abstractmethod
    def forcing(self) -> tuple[str, ...]:
        """The weather that it needs, by the names of `variables.py`."""

    @property
    @abstractmethod
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The range of each parameter that may vary by place and be perturbed."""

    @property
    def layers(self) -> Mapping[str, Layer]:
        """The setting of each parameter in `limits`."""
        return {name: getattr(self, name) for name in self.limits}

    @property
    def optional_forcing(self) -> tuple[str, ...]:
        """Weather that it uses when the forcing has it."""
        return ()

    @property
    @abstractmethod
    def observables(self) -> tuple[str, ...]:
        """What `observe` and `predict` can give."""

    @property
    def losses(self) -> tuple[str, ...]:
        """Where precipitation goes, if not into `swe`."""
        return ("runoff", "sublimation")

    @property
    def steps_per_day(self) -> int:
        return 1

    @property
    def has_soil(self) -> bool:
        """Whether its state changes on snow-free ground."""
        return False

    def on_bare_ground(
        self, state: Fields, weather: Fields, parameters: Fields, colder: Float32Array | float
    ) -> tuple[BoolArray, Float32Array] | None:
        """Return where a day would leave snow-free ground without snow, and the runoff there.

        `weather` is (step, place), and may turn out so many kelvin `colder`. The runoff is shaped as a parameter is.
        None means that every day must be run.
        """
        return None

    def with_sensor_heights(self, heights: Mapping[str, float]) -> Self:
        """Take up the forcing's `temperature_height_m` and `wind_height_m`, unless they are set."""
        return self

    @abstractmethod
    def step(self, state: Fields, weather: Fields, parameters: Fields, places: Places, day: date) -> Fields:
        """Advance `state` in place by one day, and return its (place, member) `losses` in mm, or those that are not 0.

        `weather` is (step, place, member), in the units of `variables.py`.
        """

    @abstractmethod
    def repair(self, state: Fields, parameters: Fields) -> None:
        """Make `state` physical after an update, keeping `swe` wherever that is possible."""

    @abstractmethod
    def observe(self, variable: str, state: Fields, parameters: Fields) -> Float32Array:
        """Return one of `observables` as (place, member), as it is on the ground."""

    @abstractmethod
    def predict(self, variable: str, state: Fields, parameters: Fields) -> Float32Array:
        """The observation operator: return what an instrument would report, as (place, member).

        A satellite, for one, sees no snow under trees.
        """

    def rescale(self, state: Fields, factor: Float32Array) -> None:
        """Multiply each member's pack by `factor`, keeping its density and temperature."""
        scale_packs(state, self.state, factor)

    def lay_pack(self, state: Fields, parameters: Fields, swe: Float32Array, depth: Float32Array) -> None:
        """Put a pack of (place, member) `swe` and `depth` on snow-free ground: dry, at 0 °C, and not newly fallen."""
        state["swe"][:], state["snow_depth"][:] = swe, depth
        self.repair(state, parameters)
        for name, field in self.state.items():
            if field.settled is not None:
                state[name][state["swe"] > 0] = field.settled
        self.repair(state, parameters)

    def parameters_at(self, places: Places, cells: Axes | None = None) -> Fields:
        """Return each parameter as (place,), and refuse a value outside `limits`.

        `cells` is the grid, if the places are its cells.
        """
        out = {}
        for name, (low, high) in self.limits.items():
            values = sample(self.layers[name], places, f"model.{name}", cells)
            if (wrong := ~((values >= low) & (values <= high))).any():
                raise InputError(f"model.{name} is {values[wrong][0]:g}, but must be from {low:g} to {high:g}.")
            out[name] = values.astype(np.float32)
        return out


def scale_packs(state: Fields, fields: Mapping[str, StateField], factor: Float32Array) -> None:
    """Multiply those of `fields` that are extensive by the (place, member) `factor`, in place."""
    _multiply(tuple([state[name] for name, field in fields.items() if field.extensive]), factor)


@kernel
def _multiply(fields: tuple[Float32Array, ...], factor: Float32Array) -> None:
    flat = factor.ravel()
    for first in range(0, len(flat), 2048):  # so that the factor is read from memory once
        for field in fields:
            part, by = field.ravel()[first : first + 2048], flat[first : first + 2048]
            for i in range(len(part)):
                part[i] *= by[i]
