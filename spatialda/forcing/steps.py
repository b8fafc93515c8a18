"""From the slots of a file to the steps of a model: differences, gaps, means and extremes.

Arrays are (slot, source). A day's result depends only on the slots within `margin` of it, and is summed in one order.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array
from spatialda.forcing.clock import DAY, HOUR, Cadence, midnight
from spatialda.kernels import f32, kernel

LONGEST_GAP_HOURS = 6


@dataclass(frozen=True)
class Frame:
    """The slots that some days in a row need."""

    cadence: Cadence
    first_day: date
    days: int
    utc_offset: float

    @property
    def longest_gap(self) -> int:
        return LONGEST_GAP_HOURS * HOUR // self.cadence.step

    @property
    def margin(self) -> int:
        return 0 if self.cadence.step == DAY else self.longest_gap + 1

    @property
    def begins(self) -> int:
        return midnight(self.first_day) - (0 if self.cadence.step == DAY else round(self.utc_offset * HOUR))

    @property
    def slots(self) -> range:
        first, last = self.cadence.slot(self.begins), self.cadence.slot(self.begins + self.days * DAY - 1)
        return range(first - self.margin, last + 1 + self.margin)

    def differenced(self, values: Float32Array, running: BoolArray) -> Float32Array:
        """Turn totals since 00 UTC into each slot's own share, where `running`."""
        starts = self.cadence.phase + np.arange(self.slots.start, self.slots.stop) * self.cadence.step
        later = np.flatnonzero(running & (starts % DAY != 0))
        before = values[later - 1]
        before[later == 0] = np.nan
        values[later] = np.maximum(values[later] - before, 0)
        return values

    def filled(self, values: Float32Array) -> BoolArray:
        """Fill short gaps in place, and return which slots of the days had one."""
        changed = np.zeros(len(values), bool)
        if self.longest_gap:
            _fill(values, self.longest_gap, changed)
            changed[: self.margin] = changed[-self.margin :] = False
        return changed

    def means(self, values: Float32Array, steps: int) -> Float32Array:
        """Return (day, step, source) means, weighted by how much of each slot lies in the step."""
        if self.cadence.step == DAY:
            return values[:, None]
        out = np.zeros((self.days, steps, values.shape[1]), np.float32)
        for step in range(steps):
            for share, slots in self._overlaps(values, step * DAY // steps, DAY // steps):
                out[:, step] += np.float32(share) * slots
        return out

    def extremes(self, values: Float32Array, pick: np.ufunc, steps: int) -> Float32Array:
        """Return the day's `np.minimum` or `np.maximum` at each of its steps."""
        daily = pick.reduce([slots for _, slots in self._overlaps(values, 0, DAY)])
        return np.repeat(daily[:, None], steps, axis=1)

    def _overlaps(self, values: Array, offset: int, length: int) -> list[tuple[float, Array]]:
        """Return the slots that touch a part of the day, each as its share and its (day, source) values."""
        cadence, start = self.cadence, self.begins + offset
        found = []
        for slot in range(cadence.slot(start), cadence.slot(start + length - 1) + 1):
            seconds = min(cadence.start(slot + 1), start + length) - max(cadence.start(slot), start)
            found.append((seconds / length, values[slot - self.slots.start :: cadence.per_day][: self.days]))
        return found


@kernel
def _fill(values: Float32Array, longest: int, changed: BoolArray) -> None:
    """Draw a line across gaps of up to `longest` slots.

    The last `longest` slots of a longer gap take the value that follows, which completes a record that starts a few
    hours into its first day. Nothing is filled after the last value, since the true one may yet arrive.
    """
    previous = np.full(values.shape[1], -1)
    for slot in range(len(values)):
        for source in range(values.shape[1]):
            value = values[slot, source]
            if value == value:
                last = previous[source]
                gap = slot - last - 1
                before = values[last, source] if last >= 0 and gap <= longest else value
                for missing in range(max(last + 1, slot - longest), slot):
                    values[missing, source] = value + (before - value) * (f32(slot - missing) / f32(gap + 1))
                    changed[missing] = True
                previous[source] = slot
