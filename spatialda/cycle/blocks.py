"""A block of the map, run through a window: from one checkpoint to the next."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np

from spatialda.cycle.job import Job, Series, each_day, packed, unpacked
from spatialda.cycle.reference import StoredReference
from spatialda.cycle.simulation import OPEN_LOOP_MAPS, Ground, Setup, Simulation
from spatialda.dates import ONE_DAY
from spatialda.grid.domain import Block
from spatialda.store.access import Part

VALUES_PER_STRIP = 2**17
"""Few enough that a strip stays in the cache for a window, and enough that Python's share is small."""


def run_block(job: Job, block: Block, ground: Ground, digests: Mapping[date, Any]) -> None:
    setup, days = job.setup, job.days
    weather = job.forcing.read(block.places, days)
    saved = job.store.read_checkpoint(block, days[0] - ONE_DAY)
    reference = StoredReference.of(job, block)
    maps = Series(len(days), len(ground))

    ensemble = unpacked(saved, setup) if saved else setup.blank(len(ground))
    for strip in strips(setup, len(ground)):
        simulation = Simulation(setup, ground[strip], ensemble[strip])
        if not saved:
            simulation.start(days[0])
        for index, day, today in each_day(days, weather, strip):
            simulation.forecast(day, today)
            if day in digests:
                simulation.analyse(day, digests[day], reference and reference.at(strip))
            maps.record(index, simulation.summary(), strip)

    alone = setup.unperturbed()
    open_loop = Simulation(alone, ground, unpacked(saved, alone, "_open_loop") if saved else alone.blank(len(ground)))
    if not saved:
        open_loop.start(days[0])
    for index, day, today in each_day(days, weather):
        open_loop.forecast(day, today)
        maps.record(index, {name: open_loop.observe(variable)[:, 0] for name, variable in OPEN_LOOP_MAPS.items()})

    job.store.write_days(block, days[0], maps)
    job.store.write_checkpoint(block, days[-1], packed(ensemble) | packed(open_loop.ensemble, "_open_loop"))


def strips(setup: Setup, places: int) -> Iterator[slice]:
    """Divide a block's places evenly."""
    count = min(-(-places * setup.ensemble.size * setup.model.steps_per_day // VALUES_PER_STRIP), places)
    return (slice(places * i // count, places * (i + 1) // count) for i in range(count))


def blank_days(job: Job, part: Part, places: int) -> None:
    """Mark a window without forcing as missing, whatever an earlier run left there."""
    manifest, group = job.store.manifest, "stations/" * isinstance(part, slice)
    for name in manifest.names_in(group.rstrip("/")):
        array = manifest.array(group + name)
        sizes = dict(zip(array["dimension_names"], array["shape"], strict=True))
        if "time" in sizes and name != "time":
            shape = (len(job.days), sizes.get("quantile"), places, sizes.get("member"))
            missing = np.full([size for size in shape if size], float(array["fill_value"]), array["data_type"])
            job.store.write_days(part, job.days[0], {name: missing})
