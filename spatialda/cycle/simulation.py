"""An ensemble at some places, moving through the days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, IntArray
from spatialda.dates import ONE_DAY, winter_of, winter_start
from spatialda.ensemble import statistics
from spatialda.ensemble.members import Ensemble
from spatialda.ensemble.noise import Noise
from spatialda.ensemble.perturb import applied, keep_mean, shaped
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.forcing.weather import Weather
from spatialda.grid.places import Places
from spatialda.methods.base import Context, Method, Reference
from spatialda.methods.uncertainty import ErrorCurve, UncertaintySettings
from spatialda.models.base import FRESH_DENSITY, Fields, Model
from spatialda.variables import PERTURBED_TOGETHER, VARIABLES

MAPS = ("swe", "swe_spread", "swe_quantile", "swe_increment", "snow_depth", "snow_depth_spread", "snow_cover", "runoff")
OPEN_LOOP_MAPS = {"swe_open_loop": "swe", "snow_depth_open_loop": "snow_depth"}
ALL = slice(None)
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

    @property
    def maps(self) -> tuple[str, ...]:
        """Everything that is stored for every place and day."""
        return (*MAPS, *OPEN_LOOP_MAPS, *self.method.maps, *["swe_ensemble_spread"] * bool(self.uncertainty))

    @property
    def fields(self) -> list[str]:
        return [*self.model.state, *self.anomalies]

    @property
    def anomalies(self) -> list[str]:
        return [ANOMALY.format(name) for name in self.ensemble.perturbed_parameters]

    def unperturbed(self) -> "Setup":
        return replace(self, ensemble=EnsembleSettings(size=1, perturb={}))

    def blank(self, places: int) -> Ensemble:
        """Return room for an ensemble. `Simulation.start` fills it."""
        shape = places, self.ensemble.size
        return Ensemble({name: np.empty(shape, np.float32) for name in self.fields}, np.empty(shape, np.float32))


@dataclass(frozen=True)
class Ground:
    """Places, with each model parameter's value there."""

    places: Places
    parameters: Mapping[str, Float32Array]
    cells: IntArray
    """The flat index of the grid cell that holds each place."""

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, which: slice | Array) -> "Ground":
        parameters = {name: values[which] for name, values in self.parameters.items()}
        return Ground(self.places[which], parameters, self.cells[which])


class Simulation:
    """A day is `forecast`, then `analyse` if there is evidence, then `summary`."""

    def __init__(self, setup: Setup, ground: Ground, ensemble: Ensemble) -> None:
        self.setup, self.ground, self.ensemble = setup, ground, ensemble
        self._noise = Noise(setup.ensemble, setup.seed, ground.places, setup.southern)
        self._parameters = {name: self._for_each_member(values) for name, values in ground.parameters.items()}
        self._runoff = self._increment = np.zeros(len(ground), np.float32)
        self._diagnostics: Mapping[str, Float32Array] = {}
        self._melted_out = False
        self._opened: date | None = None

    def start(self, day: date) -> None:
        """Be snow-free and equally weighted on the eve of `day`."""
        self.ensemble.weight[:] = 1 / self.ensemble.size
        for name, field in self.setup.model.state.items():
            self.ensemble.fields[name][:] = field.initial
        for name in self.setup.ensemble.perturbed_parameters:
            self.ensemble.fields[ANOMALY.format(name)][:] = self._noise.fresh(name, day - ONE_DAY)

    def open_winter(self, day: date) -> None:
        """If a water year begins on `day`, draw the parameters that last through it. Only the first call does."""
        southern, perturb = self.setup.southern, self.setup.ensemble.perturb
        if day != self._opened and day == winter_start(winter_of(day, southern), southern):
            self._opened = day
            for name in self.setup.ensemble.perturbed_parameters:
                if math.isinf(perturb[name].memory_days):
                    self.ensemble.fields[ANOMALY.format(name)][:] = self._noise.fresh(name, day - ONE_DAY)

    def forecast(self, day: date, weather: Weather) -> None:
        """Run the model through `day`, given (step, place) weather."""
        self._evolve_parameters(day)
        model, self._runoff = self.setup.model, np.zeros(len(self.ground), np.float32)
        self._increment, self._diagnostics = self._runoff, dict.fromkeys(self.setup.method.maps, self._runoff)
        if model.rests_when_bare and self._melted_out and not (weather["precipitation"].any() or self._has_snow()):
            return  # no noise can make a dry day wet
        perturbed = self._perturbed_weather(day, weather)
        self._runoff = self.mean(model.step(self.ensemble.fields, perturbed, self._parameters, self.ground.places, day))
        self._melted_out = not self._has_snow()
        if "swe" in self.setup.ensemble.perturb and not self._melted_out:
            self._perturb_swe(day)

    def analyse(self, day: date, digest: Any, reference: Reference | None, which: slice | IntArray = ALL) -> None:
        """Update all places, or those at some indices."""
        setup, before, members = self.setup, self.mean(self.observe("swe")), self.ensemble[which]
        places = self.ground.places if which is ALL else self.ground.places[which]
        parameters = {name: values[which] for name, values in self._parameters.items()}
        context = Context(places, day, winter_of(day, setup.southern), setup.seed, setup.model, parameters, reference)
        update = setup.method.update(members, digest, context)
        if which is not ALL:
            self.ensemble[which] = members
        self._set_parameters()
        if update.needs_repair is not None:
            self._repair(np.arange(len(before))[which][update.needs_repair])
        self._diagnostics = update.maps
        self._increment = self.mean(self.observe("swe")) - before

    def replace_pack(self, where: BoolArray, swe_mm: float) -> None:
        """Give every member at these places a fresh pack, or none."""
        if where.any():
            before = self.mean(self.observe("swe"))
            self.ensemble.fields["swe"][where] = swe_mm
            self.ensemble.fields["snow_depth"][where] = swe_mm / FRESH_DENSITY
            self._repair(np.flatnonzero(where))
            self._increment = self._increment + (self.mean(self.observe("swe")) - before)

    def summary(self, curve: ErrorCurve | None = None) -> dict[str, Float32Array]:
        """Return the ensemble's maps by place. `curve` is what the stations have shown of the real error."""
        out = {"runoff": self._runoff, "swe_increment": self._increment, **self._diagnostics}
        levels = np.array(self.setup.quantiles, np.float32)
        if self._has_snow():
            for name in ("swe", "snow_depth"):
                out[name], out[f"{name}_spread"] = self.mean_and_spread(name)
            out["snow_cover"] = self.mean(self.observe("snow_cover"))
            out["swe_quantile"] = statistics.quantiles(self.observe("swe"), self.ensemble.weight, levels)
        else:
            none = np.zeros((len(levels), len(self.ground)), np.float32)
            out = dict.fromkeys(MAPS, none[0]) | out | {"swe_quantile": none}
        if self.setup.uncertainty is not None:
            out |= (curve or self.setup.uncertainty.prior()).widened(self.ground.places, out, levels)
        return out

    def mean_and_spread(self, variable: str) -> tuple[Float32Array, Float32Array]:
        centre = self.mean(members := self.observe(variable))
        return centre, statistics.spread(members, self.ensemble.weight, centre)

    def observe(self, variable: str) -> Float32Array:
        return self.setup.model.observe(variable, self.ensemble.fields, self._parameters)

    def predict(self, variable: str) -> Float32Array:
        return self.setup.model.predict(variable, self.ensemble.fields, self._parameters)

    def mean(self, members: Float32Array) -> Float32Array:
        return statistics.mean(members, self.ensemble.weight)

    def _has_snow(self) -> bool:
        swe = self.ensemble.fields["swe"]
        return bool(swe[0, 0] or swe.max())

    def _repair(self, places: IntArray) -> None:
        if len(places) == len(self.ground):
            self.setup.model.repair(self.ensemble.fields, self._parameters)
        else:
            some = self.ensemble[places]
            self.setup.model.repair(some.fields, {name: values[places] for name, values in self._parameters.items()})
            self.ensemble[places] = some

    def _for_each_member(self, values: Float32Array) -> Float32Array:
        return values[..., None].repeat(self.ensemble.size, axis=-1)

    def _perturbed_weather(self, day: date, weather: Weather) -> Fields:
        out = {}
        for key in self.setup.ensemble.forcing_noises:
            perturbation = self.setup.ensemble.perturb[key]
            sd = weather[perturbation.size].mean(axis=0) if isinstance(perturbation.size, str) else perturbation.size
            change = shaped(perturbation, self._noise.remembered(key, day), sd)
            for name in PERTURBED_TOGETHER[key]:
                if name in weather:
                    out[name] = applied(perturbation, weather[name], change, VARIABLES[name].bounds)
        unperturbed = (name for name in weather if name in VARIABLES and name not in out)
        return out | {name: self._for_each_member(weather[name]) for name in unperturbed}

    def _evolve_parameters(self, day: date) -> None:
        self.open_winter(day)
        for name in self.setup.ensemble.perturbed_parameters:
            if math.isfinite(memory := self.setup.ensemble.perturb[name].memory_days):
                anomaly, kept = self.ensemble.fields[ANOMALY.format(name)], math.exp(-1 / memory) if memory else 0.0
                anomaly *= kept
                anomaly += math.sqrt(1 - kept**2) * self._noise.fresh(name, day)
        self._set_parameters()

    def _set_parameters(self) -> None:
        for name in self.setup.ensemble.perturbed_parameters:
            perturbation, usual = self.setup.ensemble.perturb[name], self.ground.parameters[name]
            change = shaped(perturbation, self.ensemble.fields[ANOMALY.format(name)], float(perturbation.size))
            self._parameters[name] = applied(perturbation, usual[None], change, self.setup.model.limits[name])[0]

    def _perturb_swe(self, day: date) -> None:
        """Spread the members but keep their mean, which noise with memory would otherwise inflate."""
        perturbation, swe = self.setup.ensemble.perturb["swe"], self.ensemble.fields["swe"]
        factor = shaped(perturbation, self._noise.remembered("swe", day), float(perturbation.size))
        if not perturbation.multiplies:
            factor[:] = 1 + factor / np.maximum(swe, np.abs(factor) + 1e-20)
        keep_mean(factor, swe, self.ensemble.weight)
        self.setup.model.rescale(self.ensemble.fields, factor)
