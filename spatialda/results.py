"""Reading a run. What draws or exports is imported on first use, so that starting a run does not wait for it."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from spatialda.dates import DateLike, as_date, winter_of
from spatialda.errors import InputError, some
from spatialda.store.access import Access
from spatialda.store.files import Files
from spatialda.store.manifest import Manifest
from spatialda.verify.choice import Against, best_comparisons, pairs_of
from spatialda.verify.diagnostics import Diagnostics
from spatialda.verify.hindsight import with_what_happened
from spatialda.verify.scores import score_table

if TYPE_CHECKING:
    from distributed import Client

    from spatialda.pipeline import Pipeline
    from spatialda.view.explorer import Explorer
    from spatialda.view.plots import Plots


class Run:
    """The `store` of a run, which may still be growing. Each property and method reads its latest commit.

    Datasets are lazy, and read only what is asked of them. A damaged or missing file raises `SpatialdaError` then.
    """

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._files = Files.at(os.fspath(store))
        self._pipeline: Pipeline | None = None
        """If this process made the run. An outlook needs those of its inputs that are in memory."""
        self._committed()

    def __repr__(self) -> str:
        record = self._committed().record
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
        return json.loads(self._committed().attrs["pipeline"])

    @property
    def maps(self) -> xr.Dataset:
        """The daily maps, as (time, lat, lon) or (time, y, x). A day's map is its end, after its observations.

        `swe` (mm), `snow_depth` (m), `snow_cover` (0 to 1) and `runoff` (mm a day) are weighted means over the members.
        `swe_spread` is a standard deviation, `swe_quantile` has a `quantile` dimension, `swe_increment` is the water
        that the day's update added, and `swe_open_loop` is one run with no noise and no assimilation. Sea is NaN.
        """
        return self._group(None)

    @property
    def stations(self) -> xr.Dataset:
        """The variables of `maps` as (time, station), each station simulated at its own position and height.

        An observed variable such as `swe` also has `swe_observed`, `swe_forecast` from before the day's update, and
        `swe_status`, which flags what became of each observation. `swe_members` and `weight` are by member too.

        An outlook has the observations and the open loop that its run has since stored for the same days.
        """
        manifest, stations = self._committed(), self._group("stations")
        return with_what_happened(stations, manifest) if manifest.is_outlook else stations

    @property
    def checkpoints(self) -> list[date]:
        """The days for which `ensemble` has the members."""
        return sorted(self._committed().record.checkpoints)

    def ensemble(self, day: DateLike | None = None, *, widened: bool = True) -> xr.Dataset:
        """Return every member's state and `weight` on a `day` among the `checkpoints`, by default the latest.

        Each field of the model is by cell and `member`, or by station and `member` in a run without a grid. The weights
        of a place sum to one. With `[uncertainty]`, each member's pack is scaled so that their SWE has the stored mean
        and `swe_spread`. Set `widened` to False for the members that the filter goes on with.

        Example:
            >>> members = run.ensemble("2017-04-03")
            >>> mean = (members.swe * members.weight).sum("member")
            >>> bool(abs(mean - run.maps.swe.sel(time="2017-04-03")).max() < 0.01)
            True
        """
        manifest = self._committed()
        if manifest.is_outlook:
            raise InputError(f"{self.store} is an outlook, which keeps members only in `stations.swe_members`.")
        checkpoints = manifest.record.checkpoints
        wanted = max(checkpoints, default=None) if day is None else as_date(day)
        if wanted is None or wanted not in checkpoints:
            raise InputError(
                f"{self.store} has no checkpoint for {wanted or 'any day'}. It has: {some(checkpoints, 20) or 'none'}. "
                'Set output.keep_checkpoints = "all" to keep more.'
            )
        on_grid = "swe" in manifest.arrays
        state = self._group("state" if on_grid else "state/stations").isel(checkpoint=checkpoints[wanted])
        daily = self.maps if on_grid else self.stations
        places = daily.drop_dims(["time", "quantile"])
        others = re.compile("_open_loop|_fold_")  # the stations have further ensembles
        names = [name for name, field in state.items() if "member" in field.dims and not others.search(str(name))]
        members = state[names].rename(checkpoint="time").assign_coords(places.coords).drop_attrs(deep=False)
        settings = json.loads(manifest.attrs["pipeline"])
        if not (widened and "swe_ensemble_spread" in daily and (settings.get("uncertainty") or {}).get("members")):
            return members
        from spatialda.export.members import widened_packs

        spreads = daily.isel(time=(wanted - manifest.record.start).days)
        return widened_packs(members, spreads, settings, winter_of(wanted, manifest.record.southern))

    def forecast(
        self,
        output: str | os.PathLike[str],
        *,
        weather: str | os.PathLike[str] | xr.Dataset = "past",
        days: int = 30,
        start: DateLike | None = None,
        overrides: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: "str | Client | None" = None,
    ) -> "Run":
        """Run the members on without observations, and return the outlook. The run's own store is only read.

        The outlook has `swe`, `runoff` and their spreads and quantiles by day. For all its days together it has
        `peak_swe_quantile`, `melt_out_quantile` and `runoff_sum_quantile`. Names with `normal` and `percent` compare
        it with other winters. With `[uncertainty]`, the members begin with the real error of the analysis.

        Args:
            output: The Zarr store to write, by its path or URL. An earlier outlook there is replaced.
            weather: "past" for the same days in the other winters of the pipeline's forcing. Or a weather forecast in
                any form that forcing may have, with or without a dimension of members.
            days: How many days ahead.
            start: The last day that the outlook knows. Default: the run's last. If it is not among the `checkpoints`,
                the days up to it are run again.
            overrides: Changes paths or `cluster`, as in `{"data": "/moved"}`. Keys after `weather.` are those of
                `[forcing]`, for the forecast.
            workers: Blocks to run at once. Default: one per core.
            scheduler: The address of a Dask scheduler, or a `Client`.

        Raises:
            InputError: The weather is too short or lacks a variable, or there are too few winters. Nothing is written.
            TryLater: Another outlook is being written there, or the run has changed meanwhile.

        Example:
            >>> outlook = run.forecast("outlook.zarr", weather="era5/2017/04.nc", days=10)
            >>> outlook.maps.runoff_sum_quantile.dims
            ('quantile', 'lat', 'lon')
        """
        from spatialda.outlook.plan import plan_outlook
        from spatialda.outlook.runner import carry_out

        run, eve = Access(self._files, self._committed()), None if start is None else as_date(start)
        plan = plan_outlook(run, self._pipeline, os.fspath(output), weather, days, eve, overrides or {})
        carry_out(plan, workers, scheduler)
        return Run(output)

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

        With the ensemble mean x̄, members xᵢ of weight wᵢ and the observation y, averaged over all `pairs`:

            rmse, bias         √mean((x̄ − y)²) and mean(x̄ − y), in the variable's unit
            to_open_loop       RMSE over the open loop's
            crps               Σ wᵢ |xᵢ − y| − ½ ΣΣ wᵢ wⱼ |xᵢ − xⱼ| (Gneiting and Raftery 2007), in that unit
            crpss              1 − CRPS over that of the same members without assimilation
            kge                the Kling–Gupta efficiency (Gupta et al. 2009)
            pearson, spearman  the correlation of x̄ with y, and that of their ranks
            error_to_spread    RMSE / √mean(spread²), which is near 1 if the spread is right
            coverage_50, _90   the share of observations within the central 50 % and 90 %
            cover_accuracy     the share for which x̄ and y agree on whether there is snow

        Columns that end in `_low` and `_high` bound a 95 % interval, from a bootstrap of whole sites.

        Args:
            variable: "swe", "snow_depth", "snow_cover" or "albedo". Default: the first that there is.
            against: "withheld", "skipped" or "used" for station observations, or a gridded file or array.
                Default: whatever was withheld, or the skipped days of a lone site.
            by: Score each "station", "date", "month", "winter", "height" or "class" apart.
            months: Score these only, such as `[12, 1, 2]`.
            cells: Compare a station with the map's cell that holds it, and not with its own simulation.
            snow_class: One of Sturm's classes, or a raster of them, which turns maps of depth into SWE.

        Returns:
            A table whose `attrs` say what was scored. A score that cannot be computed is NaN.

        Example:
            >>> scores = run.scores()
            >>> scores.index.tolist()
            ['analysis', 'open_loop', 'open_loop_ensemble']
            >>> float(scores.to_open_loop["open_loop"])
            1.0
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
        """Return a map for Jupyter with a date slider, where a click shows a cell's or a station's time series.

        Example:
            >>> explorer = run.explore()  # as the last line of a notebook's cell, `run.explore()` shows it
        """
        from spatialda.view.explorer import Explorer

        return Explorer(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the run's maps, station series and scores to `path`, as one HTML page that works offline.

        Example:
            >>> run.report("report.html")
        """
        from spatialda.view.report import write_report

        run = _OneCommit(self)
        write_report(run, best_comparisons(run), path)

    def basins(self, outlines: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        """Return daily area-weighted means and volumes, with a row for each basin and day.

        With the area aᵢ of each land cell that lies in the basin, a mean is Σ aᵢ xᵢ / Σ aᵢ, in the unit of `maps`. SWE
        and runoff also have the volume Σ aᵢ xᵢ in m³, as in `swe_volume_m3`. `swe_spread_mm`, and quantiles such as
        `swe_q05_mm` and `swe_q05_volume_m3`, are those of the basin's total, with the cells' errors correlated.

        `outlines` is a GeoJSON file or a shapefile, which may be zipped. Default: the whole grid.

        Example:
            A millimetre of water on a square kilometre is 1,000 m³:

            >>> day = run.basins().iloc[-1]
            >>> round(day.swe_volume_m3 / (day.swe_mm * day.area_km2))
            1000
        """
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
        """Write results to one file, which appears only when it is whole.

        Args:
            path: Its ending chooses the format. `.nc` is CF NetCDF of the maps, `.tif` a cloud-optimized GeoTIFF,
                and `.csv` a table of the stations.
            variables: Default: all but the members, or `swe` alone in a GeoTIFF.
            start: The first day. Default: the run's.
            end: The last day, likewise.
            stations: Write the stations to NetCDF, and not the maps.
            basins: A GeoJSON file or shapefile. The table then holds means and volumes over its outlines.

        Example:
            >>> run.export("april.tif", ["swe", "swe_q95"], start="2017-04-01")
        """
        from spatialda.export.formats import export

        export(self, path, [variables] if isinstance(variables, str) else variables, start, end, stations, basins)

    def _committed(self) -> Manifest:
        """Never kept, because a later commit deletes the checkpoints that an earlier one lists."""
        if (manifest := self._files.manifest()) is None:
            raise InputError(f"There is no store at {self.store}. Check the path, or run the pipeline first.")
        return manifest

    def _group(self, group: str | None) -> xr.Dataset:
        from spatialda.store.reading import open_group

        return open_group(self._files, self._committed(), group)


class _OneCommit(Run):
    """A run as it is now, whose groups are opened once. A report asks for them some fifty times."""

    def __init__(self, run: Run) -> None:
        self._files, self._manifest = run._files, run._committed()
        self._groups: dict[str | None, xr.Dataset] = {}

    def _committed(self) -> Manifest:
        return self._manifest

    def _group(self, group: str | None) -> xr.Dataset:
        if group not in self._groups:
            self._groups[group] = super()._group(group)
        return self._groups[group].copy()  # so that what a caller loads does not stay in memory


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open the `store` of a finished or growing run, by its path or URL. No map is read until it is used.

    Raises:
        InputError: There is no store there.

    Example:
        >>> run = sda.open_run("snow.zarr")
        >>> run.settings["method"]["name"], run.checkpoints[-1]
        ('letkf', datetime.date(2017, 4, 3))
        >>> run.maps.swe.dims, run.stations.swe_members.dims
        (('time', 'lat', 'lon'), ('time', 'station', 'member'))
    """
    return Run(store)
