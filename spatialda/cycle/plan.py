"""Everything that a run will do, worked out and checked before the store is touched."""

import logging
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from spatialda.cycle import left_out
from spatialda.cycle.exchange import Exchange
from spatialda.cycle.identity import identity, refuse_changes
from spatialda.cycle.imagery import Imagery
from spatialda.cycle.inputs import Inputs, on_grid, open_inputs
from spatialda.cycle.reference import whole_winters
from spatialda.cycle.schedule import Window, refuse_gaps, water_years, windows
from spatialda.cycle.screening import screening_state
from spatialda.cycle.simulation import Ground, Setup
from spatialda.cycle.stations import Stations
from spatialda.cycle.training import stored_names
from spatialda.dates import ONE_DAY, days_from, winter_of, winter_start
from spatialda.errors import InputError, Problems, some
from spatialda.grid.domain import Block, Grid
from spatialda.grid.places import Places
from spatialda.methods.smoothers.base import Smoother
from spatialda.observations.network import POSITION, Network, places_of
from spatialda.observations.rescaling import FEWEST_PAIRS
from spatialda.pipeline import Pipeline
from spatialda.settings import label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.layout import Layout
from spatialda.store.manifest import FORMAT_VERSION, Manifest, Record
from spatialda.variables import attributes
from spatialda.version import __version__

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    pipeline: Pipeline
    inputs: Inputs
    setup: Setup
    blocks: list[tuple[Block, Ground]]
    stations: Stations
    layout: Layout
    found: Manifest | None
    """The store as it was when the plan was made."""
    manifest: Manifest
    """The store as the run begins: new, or cut back to a checkpoint for a replay, or as found."""
    last: date
    """The last day that will be run."""
    wanted: date
    """The last day that was asked for. It is later than `last` if the forcing ends too soon."""
    reference_days: dict[int, list[date]]
    imagery: Imagery | None
    exchange: Exchange | None
    """Set if blocks must exchange predictions every day."""

    @property
    def windows(self) -> list[Window]:
        record = self.manifest.record
        if isinstance(self.setup.method, Smoother):
            return list(water_years(record.next_day, self.last, self.inputs.forcing_days, record.southern))
        return list(windows(record.start, record.next_day, self.last, self.inputs.forcing_days))


def make_plan(
    pipeline: Pipeline, until: date | None = None, replay_from: date | None = None, overwrite: bool = False
) -> Plan:
    pipeline = pipeline.resolved()
    files = Files.at(pipeline.output.store)
    found = files.manifest()
    resumed = None if overwrite else found
    inputs = open_inputs(pipeline)
    start = pipeline.period.start or (resumed.record.start if resumed else min(inputs.forcing_days))
    network = on_grid(Network.of(pipeline.observations, inputs.tables, start), inputs.grid)
    settings = identity(pipeline, inputs.grid) | {"period.start": str(start)}
    if resumed:
        refuse_changes(resumed.record.settings, settings, files.location)
        record = _cut_back(resumed.record, replay_from)
    else:
        record = Record(start, _is_southern(inputs, network), settings)

    asked = [day for day in (pipeline.period.end, until) if day]
    wanted = min(asked) if asked else max(*inputs.forcing_days, start)
    last = min(wanted, max(inputs.forcing_days))
    if wanted < start:
        raise InputError(f"--until {wanted} is before the run's first day, {start}.")
    if isinstance(pipeline.method, Smoother) and record.next_day <= last:
        # More days change the whole water year. A new station needs every year.
        is_new = resumed and not network.stations.index.isin(_stored_stations(files, resumed).index).all()
        year_start = winter_start(winter_of(record.next_day, record.southern), record.southern)
        record = _cut_back(record, start if is_new else year_start)
    days = [day for day in days_from(record.next_day, last) if day in inputs.forcing_days]

    problems, reference_days = Problems(), {}
    with problems.noted():
        if record.next_day <= last:
            refuse_gaps(record.next_day, last, inputs.forcing_days, record.southern, label(pipeline.forcing.path))
    with problems.noted():
        reference_days = whole_winters(inputs.forcing_days, record.southern)
        if not resumed:
            others = [winter for winter in reference_days if winter != winter_of(start, record.southern)]
            record = replace(record, reference_winters=pipeline.method.reference_among(others))
    tile = _tile(pipeline, resumed)
    blocks = []
    with problems.noted():
        blocks = (
            [(block, _ground(pipeline, inputs.grid, block.places)) for block in inputs.grid.blocks(tile)]
            if inputs.grid
            else []
        )
    with problems.noted():
        stored = _stored_stations(files, resumed)
        network = _with_weather(inputs, network, stored, days)
        observed = {"swe", *(pipeline.observations[index].variable for index in inputs.tables)}
        ground = _ground(pipeline, inputs.grid, places_of(network.stations))
        stations = Stations(network, ground, tuple(sorted(observed)))
    with problems.noted():
        imagery = _imagery(pipeline, inputs, record)
    problems.raise_any()
    exchange = None
    if inputs.grid and imagery and imagery.assimilated and not isinstance(pipeline.method, Smoother):
        exchange = Exchange.of(pipeline.method, imagery, inputs.grid, [ground for _, ground in blocks], stations.ground)

    model = pipeline.model.with_sensor_heights(inputs.forcing.sensor_heights)
    setup = Setup(
        pipeline.seed,
        record.southern,
        model,
        pipeline.ensemble,
        pipeline.method,
        pipeline.output.quantiles,
        pipeline.uncertainty,
    )
    layout = _layout(setup, inputs, stations, tile, record)
    attrs = {
        "Conventions": "CF-1.11",
        "title": pipeline.title,
        "format_version": FORMAT_VERSION,
        "spatialda_version": __version__,
        "pipeline": pipeline.model_dump_json(),
    }
    manifest = Manifest(attrs, layout.arrays() | dict(resumed.arrays if resumed else {}), record)
    return Plan(
        pipeline,
        inputs,
        setup,
        blocks,
        stations,
        layout,
        found,
        manifest,
        last,
        wanted,
        reference_days,
        imagery,
        exchange,
    )


def _imagery(pipeline: Pipeline, inputs: Inputs, record: Record) -> Imagery | None:
    sources = pipeline.observations
    acting = {index: product for index, product in inputs.products.items() if sources[index].role != "verify"}
    if not (acting and inputs.grid and pipeline.method.assimilates):
        return None
    for index, product in acting.items():
        if (period := sources[index].rescale) and not record.reference_ready:
            origin = f"To rescale {sources[index].name}, the forcing"
            if period.end > max(inputs.forcing_days):
                raise InputError(f"{origin} must reach {period.end}. It ends on {max(inputs.forcing_days)}.")
            refuse_gaps(period.start, period.end, inputs.forcing_days, record.southern, origin)
            if sum(period.start <= day <= period.end for day in product.days) < FEWEST_PAIRS:
                raise InputError(
                    f"{sources[index].name} has under {FEWEST_PAIRS} scenes from {period.start} to {period.end}. "
                    "Rescale it over a period that it covers."
                )
    return Imagery(sources, acting, inputs.grid.land, record.start)


def _cut_back(record: Record, replay_from: date | None) -> Record:
    """Return the record as it was at the last checkpoint before a replay's first day."""
    if replay_from is None or replay_from >= record.next_day:
        return record
    kept = {day: position for day, position in record.checkpoints.items() if day < replay_from}
    return replace(record, checkpoints=kept, days=(max(kept, default=record.start - ONE_DAY) - record.start).days + 1)


def _is_southern(inputs: Inputs, network: Network) -> bool:
    if inputs.grid is None and network.stations.empty:
        raise InputError("There is nothing to simulate. Add a [grid] table, or observations at stations.")
    return bool(np.median(inputs.grid.places().lat if inputs.grid else network.stations.lat) < 0)


def _tile(pipeline: Pipeline, resumed: Manifest | None) -> int:
    if resumed and "swe" in resumed.arrays:
        return max(resumed.arrays["swe"]["chunk_grid"]["configuration"]["chunk_shape"][1:])
    return pipeline.grid.tile if pipeline.grid else 1


def _ground(pipeline: Pipeline, grid: Grid | None, places: Places) -> Ground:
    cells = np.zeros(len(places), int)
    if grid is not None:
        rows, columns, _ = grid.axes.nearest(places.lat, places.lon)
        cells = rows * grid.axes.shape[1] + columns
    return Ground(places, pipeline.model.parameters_at(places), cells)


def _stored_stations(files: Files, resumed: Manifest | None) -> pd.DataFrame:
    if resumed is None:
        return pd.DataFrame(columns=POSITION, dtype=float)
    store = Access(files, resumed)
    return pd.DataFrame(
        {name: store.read(f"stations/{name}") for name in POSITION}, store.read("stations/station").tolist()
    )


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
        raise InputError(
            f"{origin} does not cover {len(needed):,} of the {len(everywhere):,} cells and stations. One is at "
            f"latitude {everywhere.lat[first]:.3f}, longitude {everywhere.lon[first]:.3f}: {lacking[first]}. "
            "Extend the forcing, or shrink the grid."
        )
    if skipped:
        names = some(network.stations.index[skipped])
        log.warning("Skipping stations that the forcing does not cover (%s): %s.", lacking[skipped[0]], names)
    return network.without(np.isin(np.arange(len(network.stations)), skipped))


def _layout(setup: Setup, inputs: Inputs, stations: Stations, tile: int, record: Record) -> Layout:
    units = {name: field.units for name, field in setup.model.state.items()}
    about = {name: attributes(name) | {"units": units.get(name, "1")} for name in setup.fields}
    free = {f"{name}_open_loop_members": attrs for name, attrs in about.items()}
    twins = {name + left_out.SUFFIX: about.get(name, {}) for name in (*about, "weight") if setup.uncertainty}
    notes = (*setup.method.memory, *left_out.NOTES * bool(setup.uncertainty))
    members = (name for name in stations.series_names if name.endswith("_members"))
    return Layout(
        grid=inputs.grid,
        tile=tile,
        members=setup.ensemble.size,
        stations=len(stations.ground),
        quantiles=setup.quantiles,
        winters=record.reference_winters,
        rescalings=tuple(name for pair in stored_names(stations.network.sources).values() for name in pair),
        maps=setup.maps,
        attrs=setup.method.maps,
        station_series=stations.series_names + left_out.SERIES * bool(setup.uncertainty),
        state=about | {"weight": attributes("weight")} | {f"{name}_open_loop": about[name] for name in units},
        station_state=free
        | screening_state(stations.network.sources)
        | twins
        | {name: attributes(name) for name in notes}
        | {"last_report": {"long_name": "day number of the last report that was used"}},
        by_member=frozenset({"weight", *members}),
        state_by_member=frozenset({"weight", *about, *free, *twins}),
    )
