"""Compute the reference winters, rescalings and new stations' histories that the store does not have yet."""

import logging
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from spatialda.cycle.days import ALL, Day, Maps, run_days, unobserved
from spatialda.cycle.setup import StaticFields
from spatialda.cycle.simulation import Simulation, State, packed
from spatialda.cycle.stations import LENGTH, Stations
from spatialda.dates import ONE_DAY, REFERENCE_DAYS, winter_start
from spatialda.errors import some
from spatialda.execution.filtering import StationWindow, run_stations, write_stations
from spatialda.execution.graphs import parts
from spatialda.execution.job import Job
from spatialda.execution.scheduler import Compute, Graph
from spatialda.grid.domain import Block
from spatialda.io.tables.columns import POSITION
from spatialda.observations.imagery import Imagery, Read
from spatialda.observations.rescaling import Climatology
from spatialda.observations.settings import Source
from spatialda.planning.climatologies import stored_names, training_stamp, with_content
from spatialda.planning.plan import Plan
from spatialda.planning.schedule import windows
from spatialda.store.access import Access, Part
from spatialda.store.manifest import Manifest
from spatialda.store.writer import Writer

log = logging.getLogger(__name__)


def lacks_anything(plan: Plan) -> bool:
    record = plan.manifest.record
    return not record.reference_ready or record.stations < len(plan.stations.static) or bool(_new_series(plan))


def add_what_lacks(plan: Plan, writer: Writer, compute: Compute) -> Manifest:
    record, stations = plan.manifest.record, plan.stations
    new = slice(record.stations, len(stations.static))
    manifest = plan.manifest.with_record(stations=new.stop, reference_ready=True)
    job = Job(plan.setup, plan.inputs.forcing, writer.access(manifest), [])
    table = stations.network.stations[new]
    if len(table):
        job.store.write("stations/station", new, table.index.to_numpy(object))
        for name in POSITION:
            job.store.write(f"stations/{name}", new, table[name].to_numpy())
        for name in plan.layout.initial:
            job.store.write(f"initial/stations/{name}", new, getattr(stations.static.initial, name)[new])
    if record.reference_winters and (len(table) or not record.reference_ready):
        _add_reference(plan, job, new, compute)
    if plan.imagery and not record.reference_ready:
        for index, source in plan.imagery.rescaled.items():
            log.info("Computing the climatologies that rescale %s.", source.name)
            done = compute(_training_graph(job, plan.imagery, index, plan.blocks, plan.inputs.forcing_days))
            used = [value for key, value in done.items() if key[0] == "scenes-used"]
            name, _ = stored_names(plan.imagery.sources)[index]
            manifest = manifest.with_record(training={**manifest.record.training, name: used})
    if record.days and new.stop:
        _add_past(plan, job, new, compute)
    manifest = manifest.completed([f"stations/{name}" for name in _new_series(plan)])
    writer.commit(manifest)
    return manifest


def write_reference(job: Job, part: Part, static: StaticFields, winters: Mapping[int, list[date]]) -> None:
    """Run each winter's open loop from snow-free ground. Days without forcing count as snow-free."""
    setup = job.setup.unperturbed()
    simulation = Simulation(setup, replace(static, initial=None), setup.blank(len(static)))
    swe = np.zeros((len(winters), REFERENCE_DAYS, len(static)), np.float32)
    for row, (winter, dates) in zip(swe, winters.items(), strict=True):
        simulation.start(dates[0])
        days = job.weather_at(static.places, unobserved(dates))
        first = (dates[0] - winter_start(winter, setup.southern)).days
        row[first:][: len(days)] = run_days(simulation, days, lambda _: simulation.as_open_loop())["swe_open_loop"]
    job.store.write_reference(part, np.nan_to_num(swe, copy=False))


def _new_series(plan: Plan) -> list[str]:
    """Return the stations' arrays of variables that had no reports before."""
    known = plan.found.arrays if plan.found and not plan.is_fresh else plan.manifest.arrays
    variables = tuple(name for name in plan.stations.variables if f"stations/{name}_members" not in known)
    return [name for name in replace(plan.stations, variables=variables).series_names if name not in ("weight", LENGTH)]


def _add_reference(plan: Plan, job: Job, new: slice, compute: Compute) -> None:
    record = plan.manifest.record
    log.info("Computing the open loop of %d reference winters.", len(record.reference_winters))
    winters = {winter: plan.reference_days[winter] for winter in record.reference_winters}
    lacking = parts([] if record.reference_ready else plan.blocks, new, plan.stations)
    compute({("reference", i): (partial(write_reference, job, part, static, winters),) for i, part, static in lacking})


def _add_past(plan: Plan, job: Job, new: slice, compute: Compute) -> None:
    names, imagery = plan.stations.network.stations.index[new], plan.imagery
    log.info("Running the past of %s.", f"{len(names)} new stations: {some(names)}" if len(names) else "the stations")
    if plan.exchange:
        log.warning(
            "Their past lacks the gridded observations, which reach them from now on. --from %s would give them those.",
            plan.manifest.record.start,
        )
    if gone := plan.revisions.gone.get("the forcing"):
        log.warning("The forcing up to %s is no longer there, so their past starts snow-free after it.", gone)
    if imagery:
        masks = {index: product for index, product in imagery.products.items() if index not in imagery.assimilated}
        imagery = replace(imagery, products=masks)
    past = partial(_run_past, job, plan.stations, imagery, plan.inputs.forcing_days, new, _new_series(plan))
    compute({"past": (past,)})


def _run_past(
    job: Job, stations: Stations, masks: Imagery | None, forcing_days: Collection[date], new: slice, series: list[str]
) -> None:
    """Run all stations again, since they update each other. Keep the `new` ones, and these `series` of all."""
    record, state = job.store.manifest.record, None
    last = record.next_day - ONE_DAY
    ends = [*record.checkpoints, *record.eves_of_resets(last)]
    for window in windows(record.start, record.start, last, forcing_days, ends):
        job = replace(job, days=window.days)
        if window.has_forcing:
            days = list(map(Day, job.days, masks.scenes(job.days, {}))) if masks else unobserved(job.days)
            result = run_stations(job, stations, state, days)
            job.store.write_days(ALL, job.days[0], {name: result.series[name] for name in series})
        else:
            tomorrow = replace(job, days=[job.days[-1] + ONE_DAY])
            result = StationWindow({}, tomorrow.stations(stations, None).state())
        if new.start < new.stop:
            write_stations(job, result, new)
        state = result.state if window.has_forcing and not record.resets_after(job.days[-1]) else None


@dataclass(frozen=True)
class _Training:
    """A block's open loop, and what it has seen so far. A step returns a new one, so it can be repeated."""

    climatology: Climatology
    state: State | None = None


def _training_graph(
    job: Job, imagery: Imagery, index: int, blocks: list[tuple[Block, StaticFields]], forcing_days: Collection[date]
) -> Graph:
    """Run the open loop through the training period beside the product, which starts snow-free."""
    source = imagery.sources[index]
    assert source.rescale is not None
    graph: Graph = {("training", b, -1): (partial(_untrained, len(static)),) for b, (_, static) in enumerate(blocks)}
    for step, window in enumerate(
        windows(source.rescale.start, source.rescale.start, source.rescale.end, forcing_days)
    ):
        days = window.days if window.has_forcing else []
        graph["raw", step] = (partial(imagery.only(days).read, index, days),)
        if days:
            graph["scenes-used", step] = (partial(with_content, training_stamp(imagery, index, days)), ("raw", step))
        own = replace(job, forcing=job.forcing.only(days), days=days)
        for b, (_, static) in enumerate(blocks):
            graph["training", b, step] = (
                partial(_train, own, static, source),
                ("training", b, step - 1),
                ("raw", step),
            )
    for b, (block, _) in enumerate(blocks):
        write = partial(_write_rescaling, job.store, block, stored_names(imagery.sources)[index])
        graph["rescaling", b] = (write, ("training", b, step))
    return graph


def _untrained(places: int) -> _Training:
    return _Training(Climatology(places))


def _train(job: Job, static: StaticFields, source: Source, before: _Training, scenes: list[Read]) -> _Training:
    if not job.days:
        return _Training(before.climatology)
    climatology, seen = before.climatology.copy(), dict(zip(job.days, scenes, strict=True))
    simulation = Simulation.resumed(job.setup.unperturbed(), static, deepcopy(before.state), job.days[0])

    def compare(day: Day) -> Maps:
        if isinstance(scene := seen[day.date], np.ndarray):
            climatology.add(day.date, scene[static.cells], simulation.predict(source.variable)[:, 0])
        return {}

    run_days(simulation, job.weather_at(static.places, unobserved(job.days)), compare)
    return _Training(climatology, packed(simulation.ensemble))


def _write_rescaling(store: Access, block: Block, names: tuple[str, str], training: _Training) -> None:
    rescaling = training.climatology.rescaling()
    for name, values in zip(names, (rescaling.scale, rescaling.offset), strict=True):
        store.write(f"rescaling/{name}", np.s_[:, block.rows, block.columns], block.spread_out(values, 1))
