"""What a task needs to run some days, whichever places it runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from spatialda.cycle.block import BlockSimulation
from spatialda.cycle.days import ALL, Day, with_weather
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import State
from spatialda.cycle.stations import Stations, StationSimulation
from spatialda.dates import ONE_DAY
from spatialda.forcing.weather import Forcing
from spatialda.grid.domain import Block
from spatialda.grid.places import Places
from spatialda.methods.particles.reference import ReferenceWinters
from spatialda.store.access import Access, Part


@dataclass(frozen=True)
class Job:
    setup: Setup
    forcing: Forcing
    store: Access
    days: list[date]
    """A window: consecutive days within one chunk of the store, or a smoother's water year."""

    def saved(self, part: Part) -> State | None:
        """Return the state on the eve of the window, or None if it starts afresh."""
        return self.store.read_checkpoint(part, self.days[0] - ONE_DAY)

    def block(self, block: Block, static: StaticFields, saved: State | None) -> BlockSimulation:
        return BlockSimulation(self.setup, static, saved, self.days[0], self._reference(block))

    def stations(self, stations: Stations, saved: State | None, free_members: bool = True) -> StationSimulation:
        own = stations.during(self.days)
        return StationSimulation(self.setup, own, saved, self.days[0], self._reference(ALL), free_members)

    def weather_at(self, places: Places, days: Sequence[Day]) -> list[Day]:
        return with_weather(days, self.forcing.read(places, [day.date for day in days]))

    def write_blank_days(self, part: Part, places: int) -> None:
        """Mark a window without forcing as missing, whatever an earlier run left there."""
        manifest, group = self.store.manifest, "stations/" * isinstance(part, slice)
        for name in manifest.names_in(group.rstrip("/")):
            array = manifest.array(group + name)
            sizes = dict(zip(array["dimension_names"], array["shape"], strict=True))
            if "time" in sizes and name != "time":
                shape = (len(self.days), sizes.get("quantile"), places, sizes.get("member"))
                missing = np.full([size for size in shape if size], float(array["fill_value"]), array["data_type"])
                self.store.write_days(part, self.days[0], {name: missing})

    def _reference(self, part: Part) -> ReferenceWinters | None:
        winters, read = self.store.manifest.record.reference_winters, partial(self.store.read_reference, part)
        return ReferenceWinters.around(self.days, winters, self.setup.southern, read) if winters else None
