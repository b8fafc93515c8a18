"""An outlook's members at some places: how they begin, their day, and what is kept of it.

This is ensemble streamflow prediction, for snow: today's state under many courses of the weather, each a *trace*.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from datetime import date

import numpy as np

from spatialda.arrays import Float32Array, IntArray
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.dates import summer_day, winter_of
from spatialda.ensemble import statistics
from spatialda.ensemble.members import Ensemble
from spatialda.ensemble.perturb import perturbed
from spatialda.ensemble.widening import lacking_sd, widen
from spatialda.forcing.weather import Weather
from spatialda.kernels import f32, kernel
from spatialda.kernels.fastmath import clip, greater, lesser
from spatialda.methods.packs import set_pack
from spatialda.methods.particles.resample import systematic_parents
from spatialda.methods.pattern import error_left
from spatialda.models.base import COVERED_ABOVE_MM, Fields
from spatialda.variables import AMOUNTS, PERTURBED_TOGETHER, VARIABLES

_NO_LIMITS = (-1e30, 1e30)


class Season:
    """Each (place, member)'s peak SWE, melt-out and summed runoff over the days that are added."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.peak_swe, self.runoff_sum = np.zeros((2, *shape), np.float32)
        self._melt_out, self._days = np.ones(shape, np.float32), 0

    @classmethod
    def side_by_side(cls, seasons: Sequence["Season"]) -> "Season":
        """Join the members of several that are equally long."""
        joined = copy(seasons[0])
        states = zip(*(season._state for season in seasons), strict=True)
        joined.peak_swe, joined._melt_out, joined.runoff_sum = (np.hstack(parts) for parts in states)
        return joined

    def add(self, swe: Float32Array, runoff: Float32Array) -> None:
        self._days += 1
        _follow(swe.ravel(), runoff.ravel(), f32(self._days), *map(np.ravel, self._state))

    def melt_out(self, weight: Float32Array, levels: Float32Array) -> tuple[Float32Array, Float32Array]:
        """Return quantiles of the number of the first bare day after the peak, and the share of members that have one.

        The days count from 1. A quantile is NaN if that member's snow outlasts them.
        """
        days = statistics.quantiles(self._melt_out, weight, levels)
        share = statistics.mean((self._melt_out <= self._days).astype(np.float32), weight)
        return np.where(days <= self._days, days, np.float32(np.nan)), share

    @property
    def _state(self) -> tuple[Float32Array, ...]:
        return self.peak_swe, self._melt_out, self.runoff_sum


@kernel
def _follow(
    swe: Float32Array,
    runoff: Float32Array,
    today: float,
    peak: Float32Array,
    melt_out: Float32Array,
    total: Float32Array,
) -> None:
    """While the pack of the peak lasts, `melt_out` is tomorrow."""
    for i in range(len(swe)):
        lasts = (swe[i] >= f32(COVERED_ABOVE_MM)) & ((melt_out[i] == today) | (swe[i] > peak[i]))
        melt_out[i] = today + f32(1) if lasts else melt_out[i]
        peak[i] = greater(peak[i], swe[i])
        total[i] += runoff[i]


class Outlook(Simulation):
    """Its weather is (step, place, trace). Members take the traces in turn, under the run's own perturbations."""

    def __init__(self, setup: Setup, static: StaticFields, analysis: Ensemble, resets: bool) -> None:
        """`resets` is `period.summer_reset`. The analysis may have fewer members than `setup`."""
        super().__init__(setup, static, equally_weighted(analysis, setup.ensemble.size))
        self._resets, self._levels = resets, setup.levels
        self.season = Season(self.ensemble.weight.shape)
        self._runoff: Float32Array = np.empty((len(static), 0), np.float32)
        self._error: Float32Array | None = None
        """The unit noise of each place's lasting error, with mean 0 and variance 1 over its members."""
        self._wetter: Float32Array | None = None

    def widen(self, eve: date, spread: Float32Array) -> None:
        """Give the members the real error of the analysis, which is `spread`, as `run.ensemble()` does.

        A place's error lasts through a winter. So a member that begins with too much snow goes on getting too much: the
        same noise is on its precipitation, with the share `uncertainty.relative`, or what a pattern leaves of that.
        That holds at a station too, whose reports no longer correct it.
        """
        setup, fields, weight = self.setup, self.ensemble.fields, self.ensemble.weight
        assert setup.uncertainty is not None
        added = lacking_sd(spread, self.mean_and_spread("swe")[1])
        noise = setup.uncertainty.error_field(self.static.places).draw(
            setup.seed, winter_of(eve, setup.southern), self.ensemble.size
        )
        set_pack(setup.model, fields, "swe", widen(fields["swe"], weight, added, noise))
        self._repair(added > 0)
        centre, scatter = statistics.mean_and_spread(noise, weight)
        self._error = (noise - centre[:, None]) / np.maximum(scatter, np.float32(1e-6))[:, None]
        left = 1.0 if self.static.pattern_sd is None else error_left(self.static.pattern_sd)[:, None]
        wetter = np.maximum(1 + setup.uncertainty.relative * left * self._error, 0, dtype=np.float32)
        self._wetter = wetter / self.mean(wetter)[:, None]

    def forecast(self, day: date, weather: Weather) -> None:
        setup, fields = self.setup, self.ensemble.fields
        if self._resets and day == summer_day(day.year, setup.southern):
            self.start(day)
        if self._drawn:
            self._evolve_parameters(day)
        losses = setup.model.step(fields, self._own_weather(day, weather), self.parameters, self.static.places, day)
        self._runoff = losses["runoff"] if "runoff" in losses else np.zeros_like(fields["swe"])
        if "swe" in setup.ensemble.perturb:
            self._perturb_swe(day)
        self.season.add(self.observe("swe"), self._runoff)

    def summary(self) -> dict[str, Float32Array]:
        out = {"snow_cover": self.mean(self.observe("snow_cover"))}
        for name in AMOUNTS:
            out |= self._described(name, self.observe(name), ranked=name in self.setup.amounts)
        return out | self._described("runoff", self._runoff, parted=False)

    def totals(self) -> dict[str, Float32Array]:
        """Return the maps that hold for all the days together."""
        days, share = self.season.melt_out(self.ensemble.weight, self._levels)
        return {
            **self._described("peak_swe", self.season.peak_swe),
            **self._described("runoff_sum", self.season.runoff_sum),
            "melt_out_quantile": days,
            "melt_out_probability": share,
        }

    def _described(
        self, name: str, values: Float32Array, ranked: bool = True, parted: bool = True
    ) -> dict[str, Float32Array]:
        """If `parted`, say how much of the spread does not go with the lasting error. A basin's total needs that."""
        weight = self.ensemble.weight
        mean, spread = statistics.mean_and_spread(values, weight)
        out = {name: mean, f"{name}_spread": spread}
        if ranked:
            out[f"{name}_quantile"] = statistics.quantiles(values, weight, self._levels)
        if parted and self._error is not None:
            out[f"{name}_ensemble_spread"] = lacking_sd(spread, abs(self.mean(values * self._error)))
        return out

    def _own_weather(self, day: date, weather: Weather) -> Fields:
        settings, out = self.setup.ensemble, dict[str, Float32Array]()
        trace = np.arange(settings.size, dtype=np.int32) % next(iter(weather.values())).shape[-1]
        for key, together in PERTURBED_TOGETHER.items():
            names, noise = [name for name in together if name in weather], settings.perturb.get(key)
            if names and noise:
                sd = weather[noise.size].mean(axis=(0, 2)) if isinstance(noise.size, str) else noise.size
                neutral = np.full((1, len(self.static)), noise.multiplies, np.float32)
                uncapped = noise.model_copy(update={"maximum": None})
                change = perturbed(uncapped, self.noise.remembered(key, day), neutral, _NO_LIMITS, sd)[0]
                low, high = VARIABLES[names[0]].bounds
                limits = f32(low), f32(high if noise.maximum is None else min(high, noise.maximum))
                out |= {name: _changed(weather[name], trace, change, noise.multiplies, *limits) for name in names}
        out |= {name: weather[name].take(trace, axis=-1) for name in weather if name in VARIABLES and name not in out}
        for name in PERTURBED_TOGETHER["precipitation"]:
            if name in out and self._wetter is not None:
                out[name] *= self._wetter
        return out


@kernel
def _changed(
    weather: Float32Array, trace: IntArray, change: Float32Array, multiplies: bool, low: float, high: float
) -> Float32Array:
    """Return each member's trace of (step, place, trace) weather, under its (place, member) factor or term.

    The limits act as they do in `perturbed`.
    """
    steps, places, _ = weather.shape
    out = np.empty((steps, places, len(trace)), np.float32)
    for step in range(steps):
        for place in range(places):
            own, by = out[step, place], change[place]
            for member in range(len(trace)):
                own[member] = weather[step, place, np.uint32(trace[member])]
            if multiplies:
                for member in range(len(trace)):
                    own[member] = clip(own[member] * by[member], low, high)
            else:
                for member in range(len(trace)):
                    value = clip(own[member], low, high)
                    room = lesser(value - low, high - value)
                    own[member] = value + clip(by[member], -room, room)
    return out


def equally_weighted(ensemble: Ensemble, size: int) -> Ensemble:
    """Resample to `size` members, which is no fewer, and in place if it is as many.

    A heavy particle's one trace would otherwise be the whole outlook.
    """
    weight = np.pad(ensemble.weight, ((0, 0), (0, size - ensemble.size)))
    parents = systematic_parents(weight, 0.5, np.ones(len(weight), bool))
    if size == ensemble.size:
        ensemble.take(parents)
        ensemble.weight[:] = 1 / size
        return ensemble
    fields = {name: np.take_along_axis(field, parents, axis=1) for name, field in ensemble.fields.items()}
    return Ensemble(fields, np.full(weight.shape, 1 / size, np.float32))


def with_members_for(setup: Setup, traces: int) -> Setup:
    """Every trace needs a member."""
    return replace(setup, ensemble=setup.ensemble.model_copy(update={"size": max(setup.ensemble.size, traces)}))
