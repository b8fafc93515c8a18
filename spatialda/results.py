"""Starting a run from Python, and reading one."""

import json
import os
from collections.abc import Mapping
from datetime import date
from typing import Any

import pandas as pd
import xarray as xr

from spatialda.cycle.plan import make_plan
from spatialda.cycle.runner import execute
from spatialda.cycle.scheduler import threads
from spatialda.errors import InputError, some
from spatialda.pipeline import Pipeline
from spatialda.store.files import Files

DateLike = str | date


class Run:
    """A store as it was last committed. Its datasets are lazy, and read only what is asked of them."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._files = Files.at(os.fspath(store))
        manifest = self._files.manifest()
        if manifest is None:
            raise InputError(f"There is no store at {self._files.location}.")
        self._manifest = manifest

    def __repr__(self) -> str:
        record = self._manifest.record
        return f"<spatialda.Run {self.store}: {record.days} days from {record.start}, {record.stations} stations>"

    @property
    def store(self) -> str:
        """Where the store is."""
        return self._files.location

    @property
    def settings(self) -> dict[str, Any]:
        """The resolved pipeline of the latest run."""
        return json.loads(self._manifest.attrs["pipeline"])

    @property
    def maps(self) -> xr.Dataset:
        """The daily maps."""
        return self._group(None)

    @property
    def stations(self) -> xr.Dataset:
        """The same at each station, with its observations and members."""
        return self._group("stations")

    def ensemble(self, day: DateLike | None = None) -> xr.Dataset:
        """Return every member's state and `weight` at a checkpoint, by default the latest.

        It is the grid's, or the stations' in a run without a grid.
        """
        checkpoints = self._manifest.record.checkpoints
        wanted = max(checkpoints, default=None) if day is None else as_date(day)
        if wanted is None or wanted not in checkpoints:
            raise InputError(
                f"{self.store} has no checkpoint for {wanted or 'any day'}. It has: {some(checkpoints, 20) or 'none'}. "
                'Set output.keep_checkpoints = "all" to keep more.'
            )
        on_grid = "swe" in self._manifest.arrays
        state = self._group("state" if on_grid else "state/stations").isel(checkpoint=checkpoints[wanted])
        places = (self.maps if on_grid else self.stations).drop_dims(["time", "quantile"])
        names = [name for name, field in state.items() if "member" in field.dims and "open_loop" not in str(name)]
        return state[names].rename(checkpoint="time").assign_coords(places.coords).drop_attrs(deep=False)

    def _group(self, group: str | None) -> xr.Dataset:
        return xr.open_zarr(self.store, group=group, consolidated=True, decode_timedelta=False)


def as_date(day: DateLike) -> date:
    try:
        return date.fromisoformat(day) if isinstance(day, str) else pd.Timestamp(day).date()
    except ValueError:
        raise InputError(f'"{day}" is not a date like 2017-04-01.') from None


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open the store of a run."""
    return Run(store)


def run(
    pipeline: Pipeline | str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    until: DateLike | None = None,
    replay_from: DateLike | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Run:
    """Start or resume a run, and return it.

    `overrides` changes keys of a pipeline file, as in `{"ensemble.size": 100}`. `until` stops early,
    `replay_from` runs days again, and `overwrite` deletes the store first. Wrong input raises
    `InputError` before the store is touched. `TryLater` means that the store is locked, or that the
    forcing ends too soon and all of it has been committed.
    """
    if not isinstance(pipeline, Pipeline):
        pipeline = Pipeline.load(pipeline, overrides)
    elif overrides:
        raise InputError("overrides change a pipeline file. Build the Pipeline with those values instead.")
    last, first = (None if day is None else as_date(day) for day in (until, replay_from))
    execute(make_plan(pipeline, last, first, overwrite), threads(workers), overwrite)
    return Run(pipeline.output.store)
