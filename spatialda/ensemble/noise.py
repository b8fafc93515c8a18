"""Unit noise that is correlated in space and time, and can be asked for at any place and day.

Nothing is carried from day to day. The AR(1) series is built by bisection: days that are a multiple
of a long power of two are independent draws, and the day halfway between two known ones is drawn
given both. That is the same process as the recursion, but any day costs a few draws at most.
"""

import math
from copy import copy
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np

from spatialda.arrays import Array, Float32Array
from spatialda.dates import winter_of
from spatialda.ensemble.knots import Knots
from spatialda.ensemble.settings import EnsembleSettings
from spatialda.grid.places import Places
from spatialda.kernels import f32, kernel, reduction
from spatialda.kernels.random import address, normals
from spatialda.kernels.sparse import Product

FORGOTTEN_AFTER = 8  # memories; what is left of a correlation is then 3e-4


class Series:
    """An AR(1) series of unit variance for each knot and member (Odry et al. 2022).

    It is distributed as sₜ = α sₜ₋₁ + √(1 − α²) ηₜ, with α = exp(−1 / `memory_days`) and standard normal η.
    """

    def __init__(self, key: int, knots: Array, members: int, memory_days: float) -> None:
        self._key, self._knots, self._members, self._memory = key, knots, members, memory_days
        self._period = 2 ** math.ceil(math.log2(max(FORGOTTEN_AFTER * memory_days, 1)))
        self._known: dict[int, tuple[Float32Array, int]] = {}
        """Each day's value, and how far away the two days are that it lies between."""

    def on(self, day: int) -> Float32Array:
        """Return the (knot, member) values of a day, given as its ordinal. Days may be asked for in any order."""
        if day not in self._known:
            self._known = {t: known for t, known in self._known.items() if -known[1] <= t - day <= known[1]}
        return self._value(day)

    def _value(self, day: int) -> Float32Array:
        if day not in self._known:
            value = normals(address(self._key, day), self._knots, self._members)
            if (reach := min(day & -day or self._period, self._period)) < self._period:
                _bridge(value, self._value(day - reach), self._value(day + reach), math.exp(-reach / self._memory))
            self._known[day] = value, reach
        return self._known[day][0]


@kernel
def _bridge(white: Float32Array, before: Float32Array, after: Float32Array, r: float) -> None:
    """Turn white noise η into the value midway between two others, with each of which its correlation is `r`.

    That is r / (1 + r²)·(before + after) + √((1 − r²) / (1 + r²))·η. All arrays are (knot, member).
    """
    own, theirs = f32(math.sqrt((1 - r * r) / (1 + r * r))), f32(r / (1 + r * r))
    for knot in range(len(white)):
        for member in range(white.shape[1]):
            known = before[knot, member] + after[knot, member]
            white[knot, member] = own * white[knot, member] + theirs * known


class Noise:
    """The (place, member) unit noise of each perturbation."""

    def __init__(self, settings: EnsembleSettings, seed: int, places: Places, southern: bool) -> None:
        self._settings, self._seed, self._southern = settings, seed, southern
        lengths = {noise.length_km for noise in settings.perturb.values()}
        by_length = {length: Knots.around(places, length) for length in lengths}
        self._knots = {name: by_length[noise.length_km] for name, noise in settings.perturb.items()}
        self._series = {
            name: Series(address(seed, name), self._knots[name].addresses, settings.size, noise.memory_days)
            for name, noise in settings.perturb.items()
            if math.isfinite(noise.memory_days)
        }
        self._ahead: dict[tuple[str, date], Float32Array] = {}
        names = settings.forcing_noises
        self._shares = {
            name: {other: np.float32(share) for other, share in zip(names, row, strict=True) if share}
            for name, row in zip(names, settings.mixing(), strict=True)
        }

    def __getitem__(self, places: slice) -> "Noise":
        """Return the same noise at some of the places. Threads may each use one for days that were drawn ahead."""
        part = copy(self)
        part._knots = {name: replace(own, smoothing=own.smoothing[places]) for name, own in self._knots.items()}
        return part

    @property
    def knot_count(self) -> int:
        """Of all perturbations: each part of the places draws a parameter's noise on all of its knots."""
        return sum(len(knots.addresses) for knots in self._knots.values())

    def draw_ahead(self, days: list[date]) -> None:
        """Keep the values on the knots that `remembered` needs on these days."""
        names = [name for name in self._knots if name not in self._settings.perturbed_parameters]
        self._ahead = {(name, day): self._mixed(name, day) for day in days for name in names}

    def remembered(self, name: str, day: date) -> Product:
        """Return noise with the perturbation's memory and correlations, still to be smoothed onto the places."""
        on_knots = self._ahead.get((name, day))
        return self._knots[name].smoothing.product(self._mixed(name, day) if on_knots is None else on_knots)

    def fresh(self, name: str, day: date) -> Float32Array:
        """Return (place, member) noise that is correlated in space, and independent of every other day's."""
        return self._knots[name].smoothing.times(self._white(name, "fresh", day.toordinal()))

    def _mixed(self, name: str, day: date) -> Float32Array:
        if len(shares := self._shares.get(name, {})) > 1:
            return reduce(np.add, (share * self._on_knots(other, day) for other, share in shares.items()))
        return self._on_knots(name, day)

    def _on_knots(self, name: str, day: date) -> Float32Array:
        if name in self._series:
            return self._centred(self._series[name].on(day.toordinal()))
        return self._white(name, "winter", winter_of(day, self._southern))

    def _white(self, name: str, purpose: str, time: int) -> Float32Array:
        key = address(self._seed, name, purpose, time)
        return self._centred(normals(key, self._knots[name].addresses, self._settings.size))

    def _centred(self, on_knots: Float32Array) -> Float32Array:
        return _without_mean(on_knots) if self._settings.centred and self._settings.size > 1 else on_knots


@reduction
def _without_mean(values: Float32Array) -> Float32Array:
    """Return √(N / (N − 1))·(x − x̄) for each row of N members, which keeps each member's unit variance."""
    out, count = np.empty_like(values), values.shape[1]
    stretch = f32(math.sqrt(count / (count - 1)))
    for knot in range(len(values)):
        total = f32(0)
        for member in range(count):
            total += values[knot, member]
        mean = total / f32(count)
        for member in range(count):
            out[knot, member] = stretch * (values[knot, member] - mean)
    return out
