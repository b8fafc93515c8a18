"""Quality control of one variable on one day, from the day's reports and what each station said before.

A report is judged by its change since the station's last accepted one, given the weather in between.
The forecast only judges reports that have no such past to lean on, so a station that is rightly far
from a biased model stays in. A rejected level that persists is accepted in the end.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, IntArray
from spatialda.grid.places import Places, chord_of
from spatialda.variables import Status

MEMORY_DAYS = 100
HOLD_DAYS = 7
"""How long a new level is rejected before it is believed."""
STUCK_REPEATS, STUCK_PRECIPITATION_MM, STUCK_DEGREE_DAYS = 4, 40.0, 50.0
NEIGHBOURS, FEWEST_NEIGHBOURS, NEIGHBOUR_KM = 8, 3, 100.0
DENSITIES = 25.0, 800.0
"""Bulk densities in kg/m³ that no snowpack goes beyond."""


@dataclass(frozen=True)
class Limits:
    """In the variable's unit. Changes are for a day, before the weather adds to them."""

    noise: float
    """A sensor's drift around zero."""
    usual_change: float
    """More than this needs a neighbour that saw something like it."""
    greatest_rise: float
    greatest_fall: float
    per_mm: float
    """The rise that a millimetre of the forcing's precipitation can explain, if the forcing is far too dry."""
    per_degree_day: float
    settling: float
    """The share of the pack that may go in a day without melt."""
    shallow: float
    """A pack of this size is never unlike anything."""


LIMITS = {
    "swe": Limits(15, 40, 200, 100, per_mm=3, per_degree_day=8, settling=0.03, shallow=100),
    "snow_depth": Limits(0.1, 0.3, 1.0, 0.5, per_mm=0.03, per_degree_day=0.02, settling=0.15, shallow=0.5),
}


@dataclass(frozen=True)
class Past:
    """What is remembered of each station. NaN is nothing."""

    value: Float32Array
    """The last accepted value, and the number of its `day`."""
    day: Float32Array
    repeats: Float32Array
    precipitation: Float32Array
    """The forcing's total in mm, and its `degree_days`, since that value first appeared."""
    degree_days: Float32Array
    suspect: Float32Array
    """The latest of a run of rejected values that agree with each other, which began on `suspect_day`."""
    suspect_day: Float32Array

    def __getitem__(self, stations: IntArray) -> "Past":
        return Past(*(getattr(self, field.name)[stations] for field in fields(self)))

    def __setitem__(self, stations: IntArray, other: "Past") -> None:
        for field in fields(self):
            getattr(self, field.name)[stations] = getattr(other, field.name)


@dataclass(frozen=True)
class Reports:
    """One variable's values on one day, with the lowest and highest member of the forecast at each."""

    day: int
    places: Places
    value: Float32Array
    lowest: Float32Array
    highest: Float32Array

    @cached_property
    def neighbours(self) -> IntArray:
        """(report, neighbour) indices. The number of reports stands for none."""
        _, near = self.places.tree.query(self.places.vectors, NEIGHBOURS + 1, 0, 2, chord_of(NEIGHBOUR_KM))
        return np.where(near == np.arange(len(near))[:, None], len(near), near)

    def around(self, values: Array) -> tuple[Array, Array, BoolArray]:
        """Return the least and greatest of the neighbours' values, and whether there are enough of them."""
        theirs = np.append(values, np.nan)[self.neighbours]
        enough = np.isfinite(theirs).sum(axis=1) >= FEWEST_NEIGHBOURS
        return np.fmin.reduce(theirs, axis=1), np.fmax.reduce(theirs, axis=1), enough


def judge(reports: Reports, past: Past, limits: Limits) -> Array:
    """Return the reason to reject each report, or `Status.NONE`."""
    known = has_past(past, reports.day)
    by_change = _judge_change(reports, past, limits, known)
    confirmed = _continues_suspect(reports, past, limits)
    # The limits widen as days pass, which must not let in a leap that they have already refused.
    away = abs(reports.value - past.value)
    still_away = confirmed & (away > limits.shallow) & (away > abs(reports.value - past.suspect))
    by_change[still_away & (by_change == Status.NONE)] = Status.SPIKE
    by_change[confirmed & (reports.day - past.suspect_day >= HOLD_DAYS)] = Status.NONE
    by_level = np.where(confirmed, Status.NONE, _judge_level(reports, limits, ~known))
    return np.where(known, np.where(_is_stuck(reports, past, limits), Status.STUCK, by_change), by_level)


def remember(reports: Reports, past: Past, limits: Limits, verdict: Array) -> Past:
    """Return the past of these stations, after today."""
    accepted, suspected = verdict == Status.NONE, (verdict != Status.NONE) & (verdict != Status.STUCK)
    repeated = (reports.value == past.value) & (reports.value > limits.noise) & has_past(past, reports.day)
    fresh = accepted & ~repeated
    first_doubt = np.where(_continues_suspect(reports, past, limits), past.suspect_day, reports.day)
    return Past(
        value=np.where(accepted, reports.value, past.value),
        day=np.where(accepted | repeated, reports.day, past.day),
        repeats=np.where(fresh, 0, past.repeats + repeated),
        precipitation=np.where(fresh, 0, past.precipitation),
        degree_days=np.where(fresh, 0, past.degree_days),
        suspect=np.where(suspected, reports.value, np.nan),
        suspect_day=np.where(suspected, first_doubt, np.nan),
    )


def has_past(past: Past, day: int) -> BoolArray:
    return day - past.day <= MEMORY_DAYS


def impossible_density(swe_mm: Array, depth_m: Array) -> BoolArray:
    """Whether no snow has both values, allowing for the noise of both sensors."""
    (lightest, densest), water, depth = DENSITIES, LIMITS["swe"].noise, LIMITS["snow_depth"].noise
    return (swe_mm - water > densest * (depth_m + depth)) | (swe_mm + water < lightest * (depth_m - depth))


def copies(places: Places, value: Array, source: IntArray) -> BoolArray:
    """Whether a report repeats that of another station on the same spot, or of an earlier source nearby.

    Networks carry each other's stations under other names, with positions rounded to a kilometre.
    """
    own = np.arange(len(value))[:, None]
    chord, other = places.tree.query(places.vectors, 4, distance_upper_bound=chord_of(1.0))
    other = np.where(np.isfinite(chord), other, own)
    same_spot = (chord < chord_of(0.001)) & (source[other] == source[own]) & (other < own)
    republished = (source[other] < source[own]) & (value[own] > 0)
    return ((same_spot | republished) & np.isclose(value[other], value[own], rtol=0.005, atol=0)).any(axis=1)


def _judge_change(reports: Reports, past: Past, limits: Limits, known: BoolArray) -> Array:
    change, days = np.where(known, reports.value - past.value, np.nan), reports.day - past.day
    gain, loss = _explained(past.value, past, limits)
    growth = np.minimum(np.sqrt(days), 2)
    spike = (change > growth * limits.greatest_rise + gain) | (-change > growth * limits.greatest_fall + loss)
    excess = np.maximum(change - gain, -change - loss) - growth * limits.usual_change
    if not (excess > 0).any():
        return np.zeros(len(change), int)
    slowest, fastest, enough = reports.around(np.where(spike, np.nan, change / days))
    unshared = excess > 2 * days * np.fmax(np.where(change > 0, fastest, -slowest), 0)
    # Across a gap the limits are wide, so a lone station's leap is also held against the forecast.
    off_forecast = (abs(change) > limits.greatest_rise) & _outside(reports, reports.lowest, reports.highest, limits)
    return np.select(
        [spike, unshared & enough, unshared & off_forecast],
        [Status.SPIKE, Status.UNLIKE_NEIGHBOURS, Status.FAR_FROM_FORECAST],
    )


def _judge_level(reports: Reports, limits: Limits, new: BoolArray) -> Array:
    doubtful = new & _outside(reports, reports.lowest, reports.highest, limits)
    if not doubtful.any():
        return np.zeros(len(new), int)
    least, greatest, enough = reports.around(reports.value)
    unlike = _outside(reports, least, greatest, limits)
    far = _outside(reports, reports.lowest, reports.highest, limits, factor=4)
    return np.select(
        [doubtful & unlike & enough, doubtful & far & (unlike | np.isnan(least))],
        [Status.UNLIKE_NEIGHBOURS, Status.FAR_FROM_FORECAST],
    )


def _outside(reports: Reports, least: Array, greatest: Array, limits: Limits, factor: float = 2) -> BoolArray:
    margin = (factor - 1) * limits.shallow
    return (reports.value > factor * greatest + margin) | (factor * reports.value + margin < least)


def _is_stuck(reports: Reports, past: Past, limits: Limits) -> BoolArray:
    """Snow rightly rests through a cold dry spell, so a value is stuck only if the weather should have moved it."""
    unchanged = (reports.value == past.value) & (past.repeats + 1 >= STUCK_REPEATS)
    return unchanged & ((past.precipitation > STUCK_PRECIPITATION_MM) | (past.degree_days > STUCK_DEGREE_DAYS))


def _continues_suspect(reports: Reports, past: Past, limits: Limits) -> BoolArray:
    gain, loss = _explained(past.suspect, past, limits)
    change = reports.value - past.suspect
    within = (change <= 2 * limits.usual_change + gain) & (-change <= 2 * limits.usual_change + loss)
    return within & (reports.day - past.suspect_day <= MEMORY_DAYS)


def _explained(level: Array, past: Past, limits: Limits) -> tuple[Array, Array]:
    """Return the gain and the loss that the weather can account for."""
    return limits.per_mm * past.precipitation, limits.per_degree_day * past.degree_days + limits.settling * level
