"""The tasks that read a window's scenes, and cut them into blocks.

A file is unpacked once, whatever the number of blocks, and on a worker. The others are sent only the cells they run.
"""

from collections.abc import Hashable, Sequence
from datetime import date
from functools import partial
from itertools import chain
from operator import itemgetter

import numpy as np

from spatialda.arrays import IntArray
from spatialda.cycle.days import Day
from spatialda.cycle.setup import StaticFields
from spatialda.execution.scheduler import Graph
from spatialda.observations.imagery import Imagery, SceneOutcome, Scenes
from spatialda.observations.rescaling import Rescaling
from spatialda.planning.climatologies import stored_names
from spatialda.store.access import Access

MOST_DAYS_PER_READ, MOST_CELLS_PER_READ = 16, 2**24
"""Several days are read together, since opening a file can cost more than reading it."""
OUTCOMES = "outcomes"
"""The key of each day's `SceneOutcome`, which comes back to the client."""


class SceneTasks:
    """Each request adds its tasks to `graph`, and returns the keys for other tasks to depend on."""

    def __init__(self, imagery: Imagery | None, days: list[date], store: Access | None = None) -> None:
        """Scenes are rescaled as the `store` says, if there is one."""
        self._days, self._groups = days, dict[int, Graph]()
        self._shared: Graph = {}
        self._per_read = 1
        if imagery is None:
            return
        self._per_read = min(max(MOST_CELLS_PER_READ // imagery.land.size, 1), MOST_DAYS_PER_READ)
        for first in range(0, len(days), self._per_read):
            own = days[first : first + self._per_read]
            self._groups[first] = {
                ("read", first): (partial(imagery.only(own).scenes, own), "rescalings"),
                ("outcome", first): (_outcomes, ("read", first)),
            }
        self._shared["rescalings"] = (partial(_read_rescalings, store, imagery.only([])),) if store else (dict,)
        self._shared[OUTCOMES] = (_joined, [("outcome", first) for first in self._groups])

    @property
    def graph(self) -> Graph:
        """What uses a group of days is listed before the next is read, so that whole scenes are soon freed."""
        return dict(chain(self._shared.items(), *(tasks.items() for tasks in self._groups.values())))

    def at(self, name: Hashable, static: StaticFields) -> list[Hashable]:
        """Return the keys of the scenes at some places, for `with_scenes`."""
        if self._groups:
            self._shared["cells", name] = (partial(_cells_of, static),)
        for first, tasks in self._groups.items():
            tasks["cut", name, first] = (_cut, ("read", first), ("cells", name))
        return [("cut", name, first) for first in self._groups]

    def whole(self, turn: int) -> Hashable:
        """Return the key of a `Day` with its whole scenes, for blocks that use the values around them too."""
        first = turn - turn % self._per_read
        self._groups[first]["scenes", turn] = (itemgetter(turn - first), ("read", first))
        self._groups[first]["day", turn] = (partial(Day, self._days[turn]), ("scenes", turn))
        return "day", turn


def _cells_of(static: StaticFields) -> IntArray:
    return np.unique(static.cells)


def _cut(days: Sequence[Scenes], cells: IntArray) -> list[Scenes]:
    return [scenes.only(cells) for scenes in days]


def _outcomes(days: Sequence[Scenes]) -> list[SceneOutcome]:
    return [scenes.outcome() for scenes in days]


def _joined(groups: Sequence[list[SceneOutcome]]) -> list[SceneOutcome]:
    return list(chain(*groups))


def _read_rescalings(store: Access, imagery: Imagery) -> dict[int, Rescaling]:
    return {
        index: Rescaling(*(store.read(f"rescaling/{name}").reshape(-1, imagery.land.size) for name in names))
        for index, names in stored_names(imagery.sources).items()
        if index in imagery.products
    }
