"""The forecast and the analysis of one day, for an ensemble at some places."""

import math
from collections.abc import Mapping
from copy import copy
from datetime import date
from functools import cached_property, reduce
from typing import Any

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array
from spatialda.cycle.days import Day
from spatialda.cycle.setup import ANOMALY, MAPS, OPEN_LOOP_MAPS, Setup, StaticFields
from spatialda.dates import ONE_DAY, winter_of, winter_start
from spatialda.ensemble import statistics
from spatialda.ensemble.members import Ensemble
from spatialda.ensemble.noise import Noise
from spatialda.ensemble.perturb import perturbed, spread_packs
from spatialda.ensemble.settings import Perturbation
from spatialda.forcing.weather import Weather
from spatialda.kernels.sparse import SparseRows
from spatialda.methods.base import Context, Reference
from spatialda.methods.packs import draw_towards, repair_at
from spatialda.methods.uncertainty import Curves
from spatialda.models.base import FRESH_DENSITY, Fields
from spatialda.variables import AMOUNTS, PERTURBED_TOGETHER, VARIABLES

OPEN_LOOP = "_open_loop"
SEES_SNOW_ABOVE = 0.5
"""The cover above which a mask sees snow."""
LASTING_SHARE = 0.75
"""A mask's thin pack is added only where a day like this one leaves so much of it."""
COLDEST_IN_SD = 4.0
"""Rain is taken to stay rain if it would with this much less than the forcing's temperature."""

State = dict[str, Array]
"""A checkpoint's arrays by name, with places on the first axis."""


class Simulation:
    """A day is `forecast`, `analyse` and `summary`. The ensemble changes in place."""

    def __init__(
        self, setup: Setup, static: StaticFields, ensemble: Ensemble, reference: Reference | None = None
    ) -> None:
        self.setup, self.static, self.ensemble, self.reference = setup, static, ensemble, reference
        self._curves: Curves | None = None
        self._drawn = setup.ensemble.perturbed_parameters
        self._nothing: Float32Array = np.zeros(len(static), np.float32)
        self._parameters: Fields | None = None
        self._melted_out = False
        self._opened: date | None = None
        self._increment = self._nothing
        self.initial_increment: Float32Array | None = None
        """Until the first forecast from an initial map: the water that a smoother has added to that map."""
        self.fluxes = dict.fromkeys(setup.fluxes, self._nothing)
        """The maps that the latest forecast gave."""
        self._diagnostics = self._no_diagnostics = dict.fromkeys(setup.method.maps, self._nothing)

    @classmethod
    def resumed(
        cls, setup: Setup, static: StaticFields, saved: State | None, first: date, suffix: str = ""
    ) -> "Simulation":
        """Be on the eve of `first`: as `saved` has it under names with this suffix, or else as `start` does."""
        simulation = cls(setup, static, unpacked(saved, setup, suffix) if saved else setup.blank(len(static)))
        if not saved:
            simulation.start(first)
        return simulation

    def copy(self) -> "Simulation":
        """Return one that goes on from here, and leaves this one as it is."""
        other = copy(self)
        other.ensemble = self.ensemble.copy()
        return other

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.setup.ensemble, self.setup.seed, self.static.places, self.setup.southern)

    def forget_noise(self) -> None:
        """Free its memory. It is worked out again if it is needed."""
        vars(self).pop("noise", None)

    @property
    def parameters(self) -> Fields:
        if self._parameters is None:
            self._parameters = {
                name: values.reshape(len(values), -1) for name, values in self.static.parameters.items()
            }
            self._parameters |= {name: self._perturbed_parameter(name) for name in self._drawn}
        return self._parameters

    def start(self, day: date) -> None:
        """Be equally weighted on the eve of `day`: with the initial snow if it is the first, and else snow-free."""
        self.ensemble.weight[:] = 1 / self.ensemble.size
        for name, about in self.setup.model.state.items():
            self.ensemble.fields[name][:] = about.initial
        for name in self._drawn:
            self._draw_afresh(name, day)
        self._melted_out = True
        if (initial := self.static.initial) and initial.first_day == day:
            initial.lay(self.setup.model, self.ensemble, self.parameters, self.static.places, self.setup.seed)
            self._melted_out, self.initial_increment = False, self._nothing

    def open_winter(self, day: date) -> None:
        """If a water year begins on `day`, draw the parameters that last through it. Only the first call does."""
        southern, perturb = self.setup.southern, self.setup.ensemble.perturb
        if day != self._opened and day == winter_start(winter_of(day, southern), southern):
            self._opened = day
            for name in self._drawn:
                if math.isinf(perturb[name].memory_days):
                    self._draw_afresh(name, day)

    def forecast(self, day: date, weather: Weather) -> None:
        """Run the model through `day`, given (step, place) weather."""
        if self._drawn:
            self._evolve_parameters(day)
        self._increment = self._nothing if self.initial_increment is None else self.initial_increment
        self._diagnostics, self.initial_increment = self._no_diagnostics, None
        resting, rain = self._resting(weather)
        ground = self._shared_ground(resting, day, weather) if resting is not None else {}
        at_rest = {n: rain if n in ("precipitation", "runoff") else self._nothing for n in self.fluxes}
        runs = not (resting is not None and self._melted_out and resting.all())
        means = self._run_members(day, self._perturbed_weather(day, weather, resting)) if runs else {}
        if resting is not None:
            means = {name: np.where(resting, at_rest[name], values) for name, values in means.items()}
        self.fluxes = at_rest | means
        for name, values in ground.items():
            self.ensemble.fields[name][resting] = values
        self._melted_out = not (runs and self._has_snow())
        if "swe" in self.setup.ensemble.perturb and not self._melted_out:
            self._perturb_swe(day)

    def analyse(self, day: Day) -> None:
        """Assimilate the day's observations, then apply its snow masks."""
        self._curves = day.curves
        if day.prepared is not None:
            self.update(day.date, day.prepared)
        self.mask(day)

    def update(self, day: date, prepared: Any) -> None:
        """Let the method update the members, and the model make them physical again."""
        setup, before = self.setup, self.mean(self.observe("swe"))
        winter = winter_of(day, setup.southern)
        context = Context(
            self.static.places, day, winter, setup.seed, setup.model, self.reference, setup.ensemble.perturb
        )
        update = setup.method.update(self.ensemble, prepared, context)
        if self._drawn:
            self._parameters = None
        if update.needs_repair is not None:
            if (swe := self.ensemble.fields["swe"]).min() < 0:
                factor = statistics.clipping_factor(swe, self.ensemble.weight)
                setup.model.rescale(self.ensemble.fields, factor[:, None].repeat(self.ensemble.size, axis=1))
            self._repair(update.needs_repair)
        self._diagnostics = self._no_diagnostics | dict(update.maps)
        self._increment = self._increment + (self.mean(self.observe("swe")) - before)

    def draw_towards(self, reported: Mapping[str, Float32Array], gain: Mapping[str, Float32Array]) -> None:
        """Move each place's mean the share `gain` of the way to its reports of `swe` and `snow_depth`."""
        before = self.mean(self.observe("swe"))
        self._repair(draw_towards(self.setup.model, self.ensemble, reported, gain))
        self._increment = self._increment + (self.mean(self.observe("swe")) - before)

    def mask(self, day: Day) -> None:
        """Remove snow where a mask sees none. Where it sees snow and no member has any, add a thin pack that lasts."""
        for index in day.scenes.with_role("mask"):
            cover, bare = day.scenes.values(index, self.static.cells), self.bare()
            self._replace_pack((cover == 0) & ~bare, 0.0)
            if (thin_pack := day.scenes.sources[index].add_snow_mm) and (
                missed := (cover > SEES_SNOW_ABOVE) & bare
            ).any():
                missed[missed] = self._would_last(missed, thin_pack, day)
                self._replace_pack(missed, thin_pack)

    def summary(self) -> dict[str, Float32Array]:
        """Return the ensemble's maps by place."""
        maps = self.summary_of_members()
        return maps | self.setup.real_error(self.static, maps, self._curves)

    def summary_of_members(self) -> dict[str, Float32Array]:
        """The same before any widening."""
        out: dict[str, Float32Array] = {**self.fluxes, "swe_increment": self._increment, **self._diagnostics}
        setup, levels = self.setup, self.setup.levels
        if self._has_snow():
            for name in AMOUNTS:
                out[name], out[f"{name}_spread"] = self.mean_and_spread(name)
            out["snow_cover"] = self.mean(self.observe("snow_cover"))
            for name in setup.amounts:
                out[f"{name}_quantile"] = statistics.quantiles(self.observe(name), self.ensemble.weight, levels)
        else:
            none = np.zeros((len(levels), len(self.static)), np.float32)
            out = dict.fromkeys(MAPS, self._nothing) | out | {f"{name}_quantile": none for name in setup.amounts}
        return out

    def as_open_loop(self) -> dict[str, Float32Array]:
        """Return the maps of a single, unperturbed member."""
        return {name: self.observe(variable)[:, 0].copy() for name, variable in OPEN_LOOP_MAPS.items()}

    def mean_and_spread(self, variable: str) -> tuple[Float32Array, Float32Array]:
        return statistics.mean_and_spread(self.observe(variable), self.ensemble.weight)

    def observe(self, variable: str) -> Float32Array:
        """Return the (place, member) modelled values, under trees too."""
        return self.setup.model.observe(variable, self.ensemble.fields, self.parameters)

    def predict(self, variable: str) -> Float32Array:
        """The observation operator: return the (place, member) values that an instrument would report."""
        return self.setup.model.predict(variable, self.ensemble.fields, self.parameters)

    def mean(self, members: Float32Array) -> Float32Array:
        return statistics.mean(members, self.ensemble.weight)

    def bare(self) -> BoolArray:
        """Return the places at which no member has snow."""
        return statistics.all_zero(self.ensemble.fields["swe"])

    def _replace_pack(self, where: BoolArray, swe_mm: float) -> None:
        """Give every member at these places a fresh pack, or none."""
        if where.any():
            before = self.mean(self.observe("swe"))
            self.ensemble.fields["swe"][where] = swe_mm
            self.ensemble.fields["snow_depth"][where] = swe_mm / FRESH_DENSITY
            self._repair(where)
            self._increment = self._increment + (self.mean(self.observe("swe")) - before)

    def _would_last(self, where: BoolArray, swe_mm: float, day: Day) -> BoolArray:
        """Try a fresh pack under the day's weather. One that melts would be added again every evening."""
        trial = self._alone(where, {name: self.ensemble.fields[name][:, 0] for name in self.setup.model.state})
        trial._replace_pack(trial.bare(), swe_mm)
        trial.forecast(day.date, {name: values[:, where] for name, values in day.weather.items()})
        return trial.ensemble.fields["swe"][:, 0] >= LASTING_SHARE * swe_mm

    def _alone(self, where: BoolArray, state: Fields) -> "Simulation":
        """Return a single, unperturbed member at some of the places, given its (place,) state at all of them."""
        fields = {name: values[where, None] for name, values in state.items()}
        return Simulation(self.setup.unperturbed(), self.static[where], Ensemble(fields, np.ones_like(fields["swe"])))

    def _run_members(self, day: date, members: Fields) -> Fields:
        """Step the model under (step, place, member) weather, and return the means of its fluxes."""
        means = {"precipitation": self._mean_precipitation(members)} if "precipitation" in self.fluxes else {}
        losses = self.setup.model.step(self.ensemble.fields, members, self.parameters, self.static.places, day)
        return means | {name: self.mean(values) for name, values in losses.items()}

    def _has_snow(self) -> bool:
        return bool(self.ensemble.fields["swe"][0, 0]) or not self.bare().all()

    def _resting(self, weather: Weather) -> tuple[BoolArray | None, Float32Array]:
        """Return the bare places that the day cannot give snow, and their runoff. Their weather gets no noise.

        The rule is by place, so that skipping a strip in which all rest changes no result.
        """
        model = self.setup.model
        alike = self.ensemble.size > 1 and all(values.ndim == 1 for values in self.static.parameters.values())
        if (alike or not model.has_soil) and (bare := self.bare()).any():
            noise = self.setup.ensemble.perturb.get("temperature")
            colder = COLDEST_IN_SD * _sd_of(noise, weather) if noise else 0.0
            if quiet := model.on_bare_ground(self.ensemble.fields, weather, self.parameters, colder):
                stays_bare, runoff = quiet
                return bare & stays_bare, runoff[:, 0] if runoff.shape[1] == 1 else self.mean(runoff)
        return None, self._nothing

    def _shared_ground(self, resting: BoolArray, day: date, weather: Weather) -> Fields:
        """Soil goes on warming and cooling. Return the state that resting members share: their mean, a day later.

        A place at which that gets snow after all, for its parameters are not perturbed, is taken out of `resting`.
        """
        if not (self.setup.model.has_soil and resting.any()):
            return {}
        shared = self._alone(resting, {name: self.mean(self.ensemble.fields[name]) for name in self.setup.model.state})
        shared.forecast(day, {name: values[:, resting] for name, values in weather.items()})
        resting[resting] = bare = shared.bare()
        return {name: values[bare] for name, values in shared.ensemble.fields.items()}

    def _mean_precipitation(self, members: Fields) -> Float32Array:
        """What the members got, in mm: after their noise and the model's factor."""
        steps, factor = members["precipitation"], self.parameters["precipitation_factor"]
        total = reduce(np.add, steps)
        mean = self.mean(total) * factor[:, 0] if factor.shape[1] == 1 else self.mean(total * factor)
        return mean / np.float32(len(steps))

    def _repair(self, where: BoolArray) -> None:
        repair_at(self.setup.model, self.ensemble, self.parameters, where)

    def _perturbed_weather(self, day: date, weather: Weather, resting: BoolArray | None) -> Fields:
        settings, out = self.setup.ensemble, dict[str, Float32Array]()
        for key, perturbation in settings.perturb.items():
            if names := [name for name in PERTURBED_TOGETHER.get(key, ()) if name in weather]:
                values, limits = np.concatenate([weather[name] for name in names]), VARIABLES[names[0]].bounds
                noise, sd = self.noise.remembered(key, day), _sd_of(perturbation, weather)
                members = perturbed(perturbation, noise, values, limits, sd, resting)
                out.update(zip(names, members.reshape(len(names), -1, *members.shape[1:]), strict=True))
        unperturbed = (name for name in weather if name in VARIABLES and name not in out)
        return out | {name: weather[name][..., None].repeat(settings.size, axis=-1) for name in unperturbed}

    def _perturb_swe(self, day: date) -> None:
        """Spread the members but keep their mean, which noise with memory would otherwise inflate."""
        state, noise = self.ensemble.fields, self.noise.remembered("swe", day)
        packs = tuple(state[name] for name, about in self.setup.model.state.items() if about.extensive)
        spread_packs(self.setup.ensemble.perturb["swe"], noise, state["swe"], self.ensemble.weight, packs)

    def _draw_afresh(self, name: str, day: date) -> None:
        self.ensemble.fields[ANOMALY.format(name)][:] = self.noise.fresh(name, day - ONE_DAY)
        self._parameters = None

    def _evolve_parameters(self, day: date) -> None:
        self.open_winter(day)
        for name in self._drawn:
            if math.isfinite(memory := self.setup.ensemble.perturb[name].memory_days):
                anomaly, kept = self.ensemble.fields[ANOMALY.format(name)], math.exp(-1 / memory) if memory else 0.0
                anomaly *= kept
                anomaly += math.sqrt(1 - kept**2) * self.noise.fresh(name, day)
        self._parameters = None

    def _perturbed_parameter(self, name: str) -> Float32Array:
        perturbation, usual = self.setup.ensemble.perturb[name], self.static.parameters[name]
        noise = SparseRows.identity(len(usual)).product(self.ensemble.fields[ANOMALY.format(name)])
        return perturbed(perturbation, noise, usual[None], self.setup.model.limits[name], float(perturbation.size))[0]


def packed(ensemble: Ensemble, suffix: str = "") -> State:
    """Name an ensemble's arrays for a checkpoint. An open loop has no weights, and may have no member axis."""
    arrays = ensemble.fields if OPEN_LOOP in suffix else ensemble.fields | {"weight": ensemble.weight}
    return {name + suffix: array[:, 0] if suffix == OPEN_LOOP else array for name, array in arrays.items()}


def unpacked(state: State, setup: Setup, suffix: str = "") -> Ensemble:
    fields = {name: state[name + suffix].reshape(-1, setup.ensemble.size) for name in setup.fields}
    equal = OPEN_LOOP in suffix
    return Ensemble(fields, np.full_like(fields["swe"], 1 / setup.ensemble.size) if equal else state[f"weight{suffix}"])


def _sd_of(perturbation: Perturbation, weather: Weather) -> Float32Array | float:
    size = perturbation.size
    return weather[size].mean(axis=0) if isinstance(size, str) else size
