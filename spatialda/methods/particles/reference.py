"""Open-loop SWE of other winters, which gives the Schaake shuffle its ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from spatialda.arrays import Float32Array, IntArray
from spatialda.dates import REFERENCE_DAYS, day_of_winter
from spatialda.methods.particles.reorder import WINDOW_DAYS


@dataclass(frozen=True)
class ReferenceWinters:
    """Their SWE around the time of year of some days. It is read only if a method asks for it."""

    winters: tuple[int, ...]
    southern: bool
    first: int
    read: Callable[[], Float32Array]
    places: slice | IntArray | None = None

    @classmethod
    def around(
        cls, days: Sequence[date], winters: tuple[int, ...], southern: bool, read: Callable[[slice], Float32Array]
    ) -> "ReferenceWinters":
        """`read` returns (winter, day, place) SWE for a range of days of the water year."""
        offsets = [day_of_winter(day, southern) for day in days]
        span = slice(max(min(offsets) - WINDOW_DAYS, 0), max(offsets) + WINDOW_DAYS + 1)
        return cls(winters, southern, span.start, cache(lambda: read(span)))

    def at(self, places: slice | IntArray) -> "ReferenceWinters":
        return replace(self, places=places)

    def swe(self, day: date, winter: IntArray, days_later: IntArray) -> Float32Array:
        offsets = np.clip(day_of_winter(day, self.southern) + days_later, 0, REFERENCE_DAYS - 1)
        here = self.read() if self.places is None else self.read()[..., self.places]
        return np.ascontiguousarray(here[winter, offsets - self.first].T)
