"""The snow that a run begins with. The store keeps a copy, so replays and late stations do without the file."""

import json
import logging
import os
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from spatialda.arrays import Array
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import Simulation
from spatialda.cycle.stations import Stations
from spatialda.ensemble.initial import InitialSettings, InitialSnow
from spatialda.errors import InputError, SpatialdaError, some
from spatialda.grid.domain import Grid
from spatialda.io.locations import file_name, is_url
from spatialda.models.own import OwnModel
from spatialda.observations.network import places_of
from spatialda.pipeline import Pipeline
from spatialda.planning.initial_maps import LIKE_METRES, ROWS, InitialReader, Packs, at_places
from spatialda.planning.inputs import Inputs
from spatialda.settings import label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.variables import AMOUNTS, attributes

log = logging.getLogger(__name__)

ATTRIBUTES: dict[str, dict[str, object]] = {
    "swe": attributes("swe"),
    "snow_depth": attributes("snow_depth"),
    "spread": {"long_name": "standard deviation of the members, as a share of the snow", "units": "1"},
    "swe_left_out": attributes("swe_left_out"),
}
"""Of the arrays in the store's group `initial`. Only the stations have the last."""
MOST_RATIO = 1.5
"""A map and the stations may differ by this factor, since stations stand in sheltered places."""
COMPARED_DAYS = 3
DEEP = {"swe": 25.0, "snow_depth": 0.1}
"""Less snow, in the store's units, says nothing of a map's unit."""


@dataclass(frozen=True)
class Initial:
    settings: InitialSettings
    start: date
    cells: Packs | None
    """The whole grid, row by row."""
    stations: Packs

    def at_cells(self, static: StaticFields) -> StaticFields:
        assert self.cells is not None
        return replace(static, initial=self._snow(self.cells[:, static.cells]))

    def at_stations(self, stations: Stations) -> Stations:
        return replace(stations, static=replace(stations.static, initial=self._snow(self.stations)))

    def maps(self, grid: Grid | None) -> dict[str, Array]:
        """Return what the store keeps of the grid, as (row, column) by name."""
        if grid is None or self.cells is None:
            return {}
        on_land = np.where(grid.land, self.cells[:3].reshape(3, *grid.axes.shape), np.float32(np.nan))
        return dict(zip(ROWS, on_land, strict=False))

    def _snow(self, packs: Packs) -> InitialSnow:
        return InitialSnow(
            self.start, self.settings.length_km, self.settings.knows_stations, *np.ascontiguousarray(packs)
        )


def initial_of(
    pipeline: Pipeline, inputs: Inputs, setup: Setup, stations: Stations, start: date, store: Access | None
) -> Initial | None:
    """Read and check `[initial]`. `store` is the one that the run goes on with, if any."""
    if (settings := pipeline.initial) is None:
        return None
    _refuse_own_store(settings, pipeline.output.store)
    reader, table = InitialReader(settings, start, setup.southern, bool(setup.uncertainty)), stations.network.stations
    if store:
        cells, at_stations = _as_kept(reader, inputs.grid, table, store)
    else:
        cells, at_stations, assumptions = reader.read(inputs.grid, table)
        for text in assumptions:
            log.warning("%s", text)
    if len(lacking := table.index[np.isnan(at_stations[0])]):
        raise InputError(
            f"{reader.origin} has no value at the stations {some(lacking)}. Give a map that covers them, or remove "
            "them from the observations."
        )
    initial = Initial(settings, start, cells, at_stations)
    if not store:
        if start not in inputs.forcing_days:
            raise InputError(
                f"The forcing lacks {start}, so the initial snow would be lost. Start on a day with forcing."
            )
        _warn_of_the_unit(reader, initial, stations)
        _refuse_a_model_that_loses_it(setup, inputs, stations, start)
    return initial


def _refuse_own_store(settings: InitialSettings, store: str) -> None:
    if isinstance(settings.path, str):
        given, own = (Files.at(path).location for path in (settings.path, store))
        if Path(given if is_url(given) else os.path.realpath(given)).is_relative_to(
            own if is_url(own) else os.path.realpath(own)
        ):
            raise InputError(
                f"initial.path is {settings.path}, which this run would write over. Choose another output.store."
            )


def _as_kept(
    reader: InitialReader, grid: Grid | None, stations: pd.DataFrame, store: Access
) -> tuple[Packs | None, Packs]:
    """A file that has gone or changed by itself does not stop a daily job. Naming another map does."""
    cells = np.array([store.read(f"initial/{name}").ravel() for name in (*ROWS[:3], "swe")]) if grid else None
    kept = np.array([store.read(f"initial/stations/{name}") for name in ROWS])
    names = json.loads(store.manifest.attrs["pipeline"])["initial"]["path"], label(reader.settings.path)
    is_as_named = isinstance(reader.settings.path, str) and len({file_name(name.rstrip("/")) for name in names}) == 1
    count, location = kept.shape[1], store.files.location
    try:
        now, at_stations, _ = reader.read(grid, stations)
    except SpatialdaError as error:
        if not is_as_named:
            raise
        if grid is None and len(stations) > count:
            raise InputError(
                f"The new stations {some(stations.index[count:])} need the initial map. {error}"
            ) from error
        log.info("%s cannot be read any more, so the run goes on with the store's copy.", reader.origin)
    else:
        pairs = [(kept, at_stations[:, :count]), *([] if cells is None or now is None else [(cells, now)])]
        changed = sum(np.sum(~np.isclose(old, new, 1e-4, 1e-4).all(axis=0) & np.isfinite(old[0])) for old, new in pairs)
        if not changed:
            return cells, np.hstack([kept, at_stations[:, count:]])
        cause = f"{reader.origin} differs at {changed:,} places from the one that {location} began with"
        if not is_as_named:
            raise InputError(f"{cause}. Restore that, choose another output.store, or start again with --overwrite.")
        log.warning(
            "%s. The run goes on with the store's copy. Use --overwrite to start again from the new one.", cause
        )
        if grid is None:
            return None, np.hstack([kept, at_stations[:, count:]])
    new = at_places(cells, grid.axes, places_of(stations[count:])) if grid and cells is not None else kept[:, :0]
    return cells, np.hstack([kept, new])


def _warn_of_the_unit(reader: InitialReader, initial: Initial, stations: Stations) -> None:
    """A wrong unit mostly gives a map that is possible, but that the first days' reports contradict."""
    reports = stations.network.between(initial.start, initial.start + timedelta(days=COMPARED_DAYS - 1)).reports
    remedy = "Check its unit and what it holds, and set initial.units or initial.variable."
    for variable, mapped in zip(AMOUNTS, initial.stations, strict=False):
        seen = reports[reports.variable == variable].groupby("station", observed=True).value.median().dropna()
        if len(seen) >= 3:
            theirs, ours = seen.mean(), mapped[stations.network.stations.index.get_indexer(seen.index)].mean()
            if max(theirs, ours) > max(MOST_RATIO * min(theirs, ours), DEEP[variable]):
                units = ATTRIBUTES[variable]["units"]
                text = "%s has a mean %s of %.3g %s at %d stations, which report %.3g. %s"
                if reader.settings.knows_stations:
                    remedy += " To let the stations correct it, set initial.knows_stations = false."
                log.warning(text, reader.origin, variable, ours, units, len(seen), theirs, remedy)
            return
    deepest = np.nanmax((initial.stations if initial.cells is None else initial.cells)[0])
    if 0 < deepest < LIKE_METRES:
        log.warning("%s has no more than %.2g mm of SWE anywhere. %s", reader.origin, deepest, remedy)


def _refuse_a_model_that_loses_it(setup: Setup, inputs: Inputs, stations: Stations, start: date) -> None:
    """A user's class may work `swe` out from fields of its own, which a map does not fill. Try it for a day."""
    if isinstance(setup.model, OwnModel):
        place = (inputs.grid.places() if inputs.grid else stations.static.places)[:1]
        swe, depth, spread = np.array([[1000], [3], [0]], np.float32)
        pack = InitialSnow(start, 1.0, False, swe, depth, spread, swe)
        static = StaticFields(place, setup.model.parameters_at(place), np.zeros(1, int), initial=pack)
        trial = Simulation.resumed(setup.unperturbed(), static, None, start)
        trial.forecast(start, {name: values[0] for name, values in inputs.forcing.read(place, [start]).items()})
        if trial.observe("swe")[0, 0] + trial.fluxes["runoff"][0] < 0.9 * swe[0]:
            raise InputError(
                f"{setup.model.name} cannot start from [initial]: given `swe` and `snow_depth`, its first step loses "
                "that snow. Give the class a method repair(self, state, parameters) that fills its other fields."
            )
