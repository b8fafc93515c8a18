"""The places of a run: its blocks and its stations, each with its static fields."""

import logging
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from spatialda.cycle.setup import StaticFields
from spatialda.cycle.stations import Stations
from spatialda.dates import ONE_DAY
from spatialda.errors import InputError, some
from spatialda.grid.axes import Axes
from spatialda.grid.domain import Block, Grid
from spatialda.grid.pattern import FACTOR, Pattern
from spatialda.grid.places import Places
from spatialda.io.tables.columns import POSITION
from spatialda.models.base import Model
from spatialda.observations.network import Network, places_of
from spatialda.pipeline import Pipeline
from spatialda.planning.broken_inputs import HalfFilled
from spatialda.planning.inputs import Inputs
from spatialda.settings import label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.manifest import Manifest
from spatialda.variables import VARIABLES

log = logging.getLogger(__name__)


def blocks_of(pipeline: Pipeline, inputs: Inputs, tile: int) -> list[tuple[Block, StaticFields]]:
    if (grid := inputs.grid) is None:
        return []
    sunlit = "shortwave" in inputs.forcing.variables
    blocks = [(each, _static(pipeline, grid, grid.places_in(each, sunlit), grid.axes)) for each in grid.blocks(tile)]
    return [(block, _with_pattern(static, inputs.pattern, pipeline.model)) for block, static in blocks]


def stations_of(
    pipeline: Pipeline,
    inputs: Inputs,
    network: Network,
    stored: pd.DataFrame,
    days: list[date],
    resumed: Manifest | None,
) -> Stations:
    """A variable that the store has goes on being simulated, in case its source comes back."""
    network = _with_weather(inputs, network, stored, days)
    observed: set[str] = {"swe", *(pipeline.observations[index].variable for index in inputs.tables)}
    observed |= {name for name in VARIABLES if resumed and f"stations/{name}_members" in resumed.arrays}
    return Stations(network, _static(pipeline, inputs.grid, places_of(network.stations)), tuple(sorted(observed)))


def stored_stations(files: Files, resumed: Manifest | None) -> pd.DataFrame:
    if resumed is None:
        return pd.DataFrame(columns=POSITION, dtype=float)
    store = Access(files, resumed)
    return pd.DataFrame(
        {name: store.read(f"stations/{name}") for name in POSITION}, store.read("stations/station").tolist()
    )


def is_southern(inputs: Inputs, network: Network) -> bool:
    if inputs.grid is None and network.stations.empty:
        raise InputError("There is nothing to simulate. Add a [grid] table, or observations at stations.")
    return bool(np.median(inputs.grid.places().lat if inputs.grid else network.stations.lat) < 0)


def tile_of(pipeline: Pipeline, resumed: Manifest | None) -> int:
    if resumed and "swe" in resumed.arrays:
        return max(resumed.arrays["swe"]["chunk_grid"]["configuration"]["chunk_shape"][1:])
    return pipeline.grid.merged().tile if pipeline.grid else 1


def _static(pipeline: Pipeline, grid: Grid | None, places: Places, cells_of: Axes | None = None) -> StaticFields:
    cells = np.zeros(len(places), int)
    if grid is not None:
        rows, columns, _ = grid.axes.nearest(places.lat, places.lon)
        cells = rows * grid.axes.shape[1] + columns
    return StaticFields(places, pipeline.model.parameters_at(places, cells_of), cells)


def _with_pattern(static: StaticFields, pattern: Pattern | None, model: Model) -> StaticFields:
    """Only cells get it. It is what the stations' corrections leave, so those must stay as they were in learning."""
    if pattern is None:
        return static
    plain = static.parameters[FACTOR]
    factor = np.clip(plain * pattern.factor[static.cells], *model.limits[FACTOR]).astype(np.float32)
    sd = pattern.log_sd[static.cells].astype(np.float32)
    return replace(static, parameters={**static.parameters, FACTOR: factor}, pattern_sd=sd, unpatterned={FACTOR: plain})


def _with_weather(inputs: Inputs, network: Network, stored: pd.DataFrame, days: list[date]) -> Network:
    """Check the forcing at every place. Return the store's stations, then the new ones that have weather."""
    new = network.stations[~network.stations.index.isin(stored.index)]
    network = replace(network, stations=pd.concat([stored, new]))
    everywhere = places_of(network.stations) + inputs.grid.places() if inputs.grid else places_of(network.stations)
    lacking = inputs.forcing.lacking(everywhere, days)
    origin = label(inputs.forcing.settings.path)
    skipped = [place for place in lacking if len(stored) <= place < len(network.stations)]
    if needed := sorted(set(lacking) - set(skipped)) or (skipped if len(skipped) == len(everywhere) else []):
        first = needed[-1]
        _wait_if_half_filled(inputs, everywhere[np.array(needed)], days)
        raise InputError(
            f"{origin} does not cover {len(needed):,} of the {len(everywhere):,} cells and stations. One is at "
            f"latitude {everywhere.lat[first]:.3f}, longitude {everywhere.lon[first]:.3f}: {lacking[first]}. "
            "Extend the forcing, or shrink the grid."
        )
    if skipped:
        names = some(network.stations.index[skipped])
        log.warning("Skipping stations that the forcing does not cover (%s): %s.", lacking[skipped[0]], names)
    return network.without(np.isin(np.arange(len(network.stations)), skipped))


def _wait_if_half_filled(inputs: Inputs, places: Places, days: list[date]) -> None:
    """These places lack weather. If they do so only on the forcing's newest day, that day is still being written."""
    newest = max(inputs.forcing_days)
    if (
        days[-1:] == [newest]
        and (eve := newest - ONE_DAY) in inputs.forcing_days
        and not inputs.forcing.lacking(places, days[:-1] or [eve])
    ):
        cause = f"{label(inputs.forcing.settings.path)} has no values yet for {len(places):,} places on {newest}."
        raise HalfFilled(cause, eve if len(days) > 1 else None)
