"""Everything that a run will do, worked out and checked before the store is touched."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from spatialda.cycle.contents import layout_of, manifest_of
from spatialda.cycle.exchange import Exchange
from spatialda.cycle.fingerprints import Fingerprinter
from spatialda.cycle.identity import identity, refuse_changes
from spatialda.cycle.imagery import Imagery
from spatialda.cycle.inputs import Inputs, network_of, open_inputs, with_all_reports
from spatialda.cycle.placing import blocks_of, is_southern, stations_of, stored_stations, tile_of
from spatialda.cycle.reference import whole_winters
from spatialda.cycle.resuming import Resumption
from spatialda.cycle.revisions import Revisions, compare
from spatialda.cycle.schedule import Window, refuse_gaps, water_years, windows
from spatialda.cycle.simulation import Ground, Setup
from spatialda.cycle.stamps import column_count
from spatialda.cycle.stations import Stations
from spatialda.dates import days_from, winter_of
from spatialda.errors import InputError, Problems, some
from spatialda.grid.domain import Block
from spatialda.methods.smoothers.base import Smoother
from spatialda.observations.network import places_of
from spatialda.observations.rescaling import FEWEST_PAIRS
from spatialda.pipeline import Pipeline
from spatialda.settings import label
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.layout import Layout
from spatialda.store.manifest import Manifest, Record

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
    fingerprinter: Fingerprinter
    revisions: Revisions
    seconds: float
    """How long the planning took."""

    @property
    def is_fresh(self) -> bool:
        return self.manifest.record.is_empty

    @property
    def windows(self) -> list[Window]:
        record, forcing_days = self.manifest.record, self.inputs.forcing_days
        ends = record.eves_of_resets(self.last)
        if isinstance(self.setup.method, Smoother):
            return list(water_years(record.next_day, self.last, forcing_days, record.southern, ends))
        if self.found and record.days < self.found.record.days and not self.is_fresh:
            # Tomorrow's replay can start here. Without it, daily replays would get longer and longer.
            ends.append(self.last - timedelta(days=self.pipeline.period.lookback_days))
        return list(windows(record.start, record.next_day, self.last, forcing_days, ends))


def make_plan(
    pipeline: Pipeline, until: date | None = None, replay_from: date | None = None, overwrite: bool = False
) -> Plan:
    began, pipeline = time.perf_counter(), pipeline.resolved()
    files = Files.at(pipeline.output.store)
    found = files.manifest()
    resumed = None if overwrite or not found or found.record.is_empty else found
    stored = stored_stations(files, resumed)
    past = Resumption.of(pipeline, Access(files, resumed), stored.index, replay_from) if resumed else None
    inputs = open_inputs(pipeline, past.first_to_read if past else None)
    start = pipeline.period.start or (resumed.record.start if resumed else min(inputs.forcing_days))
    settings = identity(pipeline, inputs.grid) | {"period.start": str(start)}
    if resumed:
        refuse_changes(resumed.record.settings, settings, files.location)
    network = network_of(pipeline, inputs, start).beside(stored)
    if past and inputs.reports_since and past.lacks_past_of(network):
        inputs = with_all_reports(pipeline, inputs)
        network = network_of(pipeline, inputs, start).beside(stored)
    southern = resumed.record.southern if resumed else is_southern(inputs, network)
    record = resumed.record if resumed else Record(start, southern, settings, pipeline.period.summer_reset)
    wanted = min((day for day in (pipeline.period.end, until) if day), default=max(*inputs.forcing_days, start))
    if wanted < start:
        raise InputError(f"--until {wanted} is before the run's first day, {start}.")

    last = min(wanted, max(inputs.forcing_days))
    imagery = _imagery(pipeline, inputs, start)
    fingerprinter = Fingerprinter.of(inputs, imagery, network)
    revisions = Revisions(np.zeros((0, column_count(pipeline.observations)), np.int64))
    if past:
        revisions = compare(pipeline, record, past.fingerprints, fingerprinter, places_of(stored))
        record, last = past.restart(revisions, last)

    problems, reference_days = Problems(), whole_winters(inputs.forcing_days, southern)
    with problems.noted():
        _refuse_gaps(pipeline, inputs, record, last, lacks_inputs=not revisions.can_replay(record.next_day))
    with problems.noted():
        if not resumed:
            others = [winter for winter in reference_days if winter != winter_of(start, southern)]
            record = replace(record, reference_winters=pipeline.method.reference_among(others))
    with problems.noted():
        blocks = blocks_of(pipeline, inputs.grid, tile := tile_of(pipeline, resumed))
    with problems.noted():
        days = [day for day in days_from(record.next_day, last) if day in inputs.forcing_days]
        stations = stations_of(pipeline, inputs, network, stored, days, resumed)
    with problems.noted():
        if imagery and not record.reference_ready:
            _refuse_short_training(imagery, inputs, southern)
    problems.raise_any()

    exchange = None
    if inputs.grid and imagery and imagery.assimilated and not isinstance(pipeline.method, Smoother):
        exchange = Exchange.of(pipeline.method, imagery, inputs.grid, [ground for _, ground in blocks], stations.ground)
    if past and past.lacks_past_of(stations.network):
        places = len(stations.ground) + sum(len(ground) for _, ground in blocks)
        if past.must_start_over(revisions, places if exchange else None):
            record, last = record.before(start), past.no_sooner(last)
            _refuse_gaps(pipeline, inputs, record, last, lacks_inputs=True)
    if resumed:
        _refuse_lost_inputs(revisions, record, resumed.record, replay_from)
    if (absent := set(record.reference_winters) - set(reference_days)) and (
        not record.reference_ready or len(stations.ground) > len(stored)
    ):
        raise InputError(
            f"New stations need the reference winters {some(sorted(absent))}, which the forcing no longer has. "
            "Restore them."
        )

    model = pipeline.model.with_sensor_heights(inputs.forcing.sensor_heights)
    setup = Setup(
        pipeline.seed,
        southern,
        model,
        pipeline.ensemble,
        pipeline.method,
        pipeline.output.quantiles,
        pipeline.uncertainty,
    )
    layout = layout_of(setup, inputs, stations, tile, record)
    return Plan(
        pipeline,
        inputs,
        setup,
        blocks,
        stations,
        layout,
        found,
        manifest_of(pipeline, layout, record, resumed),
        last,
        wanted,
        reference_days,
        imagery,
        exchange,
        fingerprinter,
        revisions,
        time.perf_counter() - began,
    )


def _refuse_gaps(pipeline: Pipeline, inputs: Inputs, record: Record, last: date, lacks_inputs: bool) -> None:
    """Forcing that has been run may be cleared away. A gap then counts from the last checkpoint."""
    if record.next_day <= last:
        known = inputs.forcing_days | set(() if lacks_inputs else sorted(record.checkpoints)[-1:])
        refuse_gaps(record.next_day, last, known, record.southern, label(pipeline.forcing.path))


def _refuse_lost_inputs(revisions: Revisions, record: Record, stored: Record, replay_from: date | None) -> None:
    """Committed days are run again without inputs that were cleared away only if the user asks for it."""
    if record.days < stored.days and not revisions.can_replay(record.next_day):
        names = some(name for name, day in revisions.gone.items() if day >= record.next_day)
        cause = f"The run must go back to {record.next_day}, and {names} no longer reaches back so far."
        if replay_from is None:
            raise InputError(f"{cause} Restore it, or use --from {record.next_day} to do without.")
        log.warning("%s Those days are run without it.", cause)


def _imagery(pipeline: Pipeline, inputs: Inputs, start: date) -> Imagery | None:
    sources = pipeline.observations
    acting = {index: product for index, product in inputs.products.items() if sources[index].role != "verify"}
    if not (acting and inputs.grid and pipeline.method.assimilates):
        return None
    return Imagery(sources, acting, inputs.grid.land, start)


def _refuse_short_training(imagery: Imagery, inputs: Inputs, southern: bool) -> None:
    for index, source in imagery.rescaled.items():
        period = source.rescale
        assert period is not None
        origin = f"To rescale {source.name}, the forcing"
        if period.end > max(inputs.forcing_days):
            raise InputError(f"{origin} must reach {period.end}. It ends on {max(inputs.forcing_days)}.")
        refuse_gaps(period.start, period.end, inputs.forcing_days, southern, origin)
        if sum(period.start <= day <= period.end for day in imagery.products[index].days) < FEWEST_PAIRS:
            raise InputError(
                f"{source.name} has under {FEWEST_PAIRS} scenes from {period.start} to {period.end}. "
                "Rescale it over a period that it covers."
            )
