"""Reading a run. What draws or exports is imported on first use, so that starting a run does not wait for it."""

import json
import os
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from spatialda.dates import DateLike, as_date
from spatialda.errors import InputError, some
from spatialda.store.files import Files
from spatialda.verify.choice import Against, best_evidence, pairs_of
from spatialda.verify.diagnostics import Diagnostics
from spatialda.verify.scores import score_table

if TYPE_CHECKING:
    from spatialda.view.explorer import Explorer
    from spatialda.view.plots import Plots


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

    def _repr_html_(self) -> str:
        from spatialda.view.pages import summary

        return summary(self)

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

    @property
    def checkpoints(self) -> list[date]:
        """The days for which `ensemble` has the members."""
        return sorted(self._manifest.record.checkpoints)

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

    def scores(
        self,
        variable: str | None = None,
        *,
        against: Against | None = None,
        by: str | None = None,
        months: Iterable[int] | None = None,
        cells: bool = False,
        snow_class: str | None = None,
    ) -> pd.DataFrame:
        """Return the scores of the analysis and of the open loop, a row for each.

        `against` is "withheld", "skipped" or "used" for station observations, or a gridded file or array. By
        default it is whatever was withheld, or the skipped days of a lone site. `by` is "station", "date", "month",
        "winter", "height" or "class". With `cells`, a station is compared with the map's cell that holds it, and
        not with its own simulation. `snow_class`, one of Sturm's or a raster of them, turns maps of depth into SWE.
        The table's `attrs` say what was scored.
        """
        return score_table(pairs_of(self, variable, against, cells, months, snow_class), by)

    @property
    def diagnostics(self) -> Diagnostics:
        """Innovations, effective sample size, variograms and neighbour correlation, as tables."""
        return Diagnostics(self)

    @property
    def plot(self) -> "Plots":
        """Maps, series and diagnostics, drawn with matplotlib."""
        from spatialda.view.plots import Plots

        return Plots(self)

    def explore(self) -> "Explorer":
        """Return a map for Jupyter with a date slider, where a click shows a cell's or a station's time series."""
        from spatialda.view.explorer import Explorer

        return Explorer(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline."""
        from spatialda.export.target import replacing
        from spatialda.view.report import report_page

        with replacing(path, self) as file:
            file.write_text(report_page(self, best_evidence(self)), encoding="utf-8")

    def basins(self, outlines: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        """Return daily area-weighted means and volumes over a GeoJSON file or shapefile, or over the whole grid."""
        from spatialda.export.basins import basin_table

        return basin_table(self, outlines)

    def export(
        self,
        path: str | os.PathLike[str],
        variables: Sequence[str] = (),
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        stations: bool = False,
        basins: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write the days from `start` to `end` in the format that the name's ending asks for.

        `.nc` is CF NetCDF of the maps, or of the `stations`. `.tif` is a cloud-optimized GeoTIFF, by default of `swe`
        alone. `.csv` is a table of the stations, or of the `basins` in a GeoJSON file or shapefile.
        """
        from spatialda.export.formats import export

        export(self, path, [variables] if isinstance(variables, str) else variables, start, end, stations, basins)

    def _group(self, group: str | None) -> xr.Dataset:
        return xr.open_zarr(self.store, group=group, consolidated=True, decode_timedelta=False)


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open the store of a run."""
    return Run(store)
