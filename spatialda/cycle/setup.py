"""What a simulation is made from: the settings that all places share, and each place's static fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, IntArray
from spatialda.ensemble.initial import InitialSnow
from spatialda.ensemble.members import Ensemble
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.grid.places import Places
from spatialda.methods.base import Method
from spatialda.methods.uncertainty import Curves, UncertaintySettings, widened
from spatialda.models.base import Fields, Model
from spatialda.variables import AMOUNTS

MAPS = ("swe", "swe_spread", "swe_quantile", "swe_increment", "snow_depth", "snow_depth_spread", "snow_cover")
OPEN_LOOP_MAPS = {"swe_open_loop": "swe", "snow_depth_open_loop": "snow_depth"}
ANOMALY = "{}_anomaly"
"""The state field that holds the unit noise of a perturbed parameter."""


@dataclass(frozen=True)
class Setup:
    """What is the same at every place."""

    seed: int
    southern: bool
    model: Model
    ensemble: EnsembleSettings
    method: Method
    quantiles: tuple[float, ...]
    uncertainty: UncertaintySettings | None = None
    amounts: tuple[str, ...] = ("swe",)
    """The variables that have quantiles and a leave-out error: SWE, and depth if that is assimilated."""

    @property
    def maps(self) -> tuple[str, ...]:
        """Everything that is stored for every place and day."""
        spread = [f"{name}_ensemble_spread" for name in AMOUNTS if self.uncertainty]
        spread += [f"{name}_quantile" for name in self.amounts if name != "swe"]
        return (*MAPS, *self.fluxes, *OPEN_LOOP_MAPS, *self.method.maps, *spread)

    @property
    def fluxes(self) -> tuple[str, ...]:
        """The water budget: `precipitation` + `swe_increment` = the change of `swe` + the others."""
        return (*["precipitation"] * ("precipitation" in self.model.forcing), *self.model.losses)

    @property
    def fields(self) -> list[str]:
        return [*self.model.state, *self.anomalies]

    @property
    def anomalies(self) -> list[str]:
        return [ANOMALY.format(name) for name in self.ensemble.perturbed_parameters]

    @property
    def levels(self) -> Float32Array:
        return np.array(self.quantiles, np.float32)

    def real_error(self, static: "StaticFields", maps: Mapping[str, Float32Array], curves: Curves | None) -> Fields:
        """Return the spreads and quantiles that take the place of the members' own in a day's `maps`, if any do."""
        if self.uncertainty is None:
            return {}
        curves = curves or {"swe": self.uncertainty.prior()}
        return widened(curves, static.places, maps, self.levels, static.pattern_sd)

    def unperturbed(self) -> "Setup":
        return replace(self, ensemble=EnsembleSettings(size=1, perturb={}))

    def blank(self, places: int) -> Ensemble:
        """Return room for an ensemble. `Simulation.start` fills it."""
        shape = places, self.ensemble.size
        return Ensemble({name: np.empty(shape, np.float32) for name in self.fields}, np.empty(shape, np.float32))


@dataclass(frozen=True)
class StaticFields:
    """Places, with each model parameter's value there."""

    places: Places
    parameters: Mapping[str, Float32Array]
    """(place,), or (place, member) where each member tries other values."""
    cells: IntArray
    """The flat index of the grid cell that holds each place."""
    pattern_sd: Float32Array | None = None
    """With a pattern, the uncertainty that is left in the logarithm of each place's lasting factor."""
    unpatterned: Mapping[str, Float32Array] = field(default_factory=dict)
    """The parameters that a pattern has changed, as the model's settings give them."""
    initial: InitialSnow | None = None

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, which: slice | Array) -> "StaticFields":
        parameters, plain = ({name: v[which] for name, v in own.items()} for own in (self.parameters, self.unpatterned))
        pattern_sd = None if self.pattern_sd is None else self.pattern_sd[which]
        initial = self.initial and self.initial[which]
        return StaticFields(self.places[which], parameters, self.cells[which], pattern_sd, plain, initial)

    def without_pattern(self) -> "StaticFields":
        """For the open loop, which knows no observation, not even of past winters."""
        return StaticFields(self.places, {**self.parameters, **self.unpatterned}, self.cells, initial=self.initial)

    def without_spread(self) -> "StaticFields":
        """For members that differ in their parameters alone."""
        return replace(self, initial=self.initial and self.initial.without_spread())

    def left_out(self, stations: BoolArray | bool = True) -> "StaticFields":
        """For a run that must know nothing of these stations' reports, not even from before its first day."""
        return replace(self, initial=self.initial and self.initial.left_out(stations))
