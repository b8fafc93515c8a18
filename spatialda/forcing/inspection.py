"""How one file would be understood as forcing, or exactly why it cannot be."""

from collections.abc import Iterator

import numpy as np

from spatialda.dates import span_text, spans
from spatialda.errors import InputError, some
from spatialda.forcing.catalog import File, cadences_in
from spatialda.forcing.clock import DAY, moment_text, step_text, time_name, times_of, usual_step
from spatialda.forcing.deliveries import contents
from spatialda.forcing.geometry import geometry_of
from spatialda.forcing.series import Reading
from spatialda.forcing.settings import ForcingSettings
from spatialda.forcing.timing import timing_text
from spatialda.forcing.weather import Forcing, Needs
from spatialda.grid.axes import Axes
from spatialda.grid.places import Places
from spatialda.grid.rasters import opened
from spatialda.locations import matching_files

_USES = {
    "a daily model": Needs(("precipitation", "temperature_min", "temperature_max")),
    "an energy balance": Needs(
        ("temperature", "precipitation", "shortwave", "longwave", "humidity", "wind_speed", "pressure"),
        steps_per_day=24,
    ),
}
_DAYS_TRIED = 366


def describe_file(path: object) -> Iterator[str]:
    """Yield lines for a person. A file that cannot be opened, or has no coordinates, is an InputError."""
    source = matching_files(str(path), "the path")[0]
    file = File.opened(source, Reading())
    assert file.index is not None
    lines, where = _layout(source)
    yield from lines
    cadences, problems = cadences_in([file])
    for quantity, cadence in cadences.items():
        series = file.series(quantity)[0]
        yield f"{quantity}: {series.name} ({series.units.text}), {timing_text(series, cadence)}"
    for quantity, problem in problems.items():
        yield f"{quantity}: not usable. {problem}"
    known = {series.name for held in file.index.series.values() for series in held}
    if others := [name for name in file.index.fields if name not in known]:
        yield f"Other fields: {some(others, 20)}"
    if isinstance(where, Axes):
        yield "Surface height: " + ("in the file" if file.index.has_surface else "none; set forcing.elevation")
    for use, needs in _USES.items():
        try:
            yield f"Usable for {use}: {_days_served(source, needs, where)}"
        except InputError as error:
            reasons = (line for line in str(error).splitlines() if line not in problems.values())
            text = " ".join(reasons).replace(f"{source}: ", "").replace(source, "It").partition(" It holds")[0]
            yield f"Not usable alone for {use}. {text or 'See above.'}"


def _layout(source: str) -> tuple[list[str], Axes | Places]:
    lines = []
    for part in contents(source):
        with opened(part) as dataset:
            where = geometry_of(dataset, source).where
            if isinstance(where, Axes):
                projection = where.crs.coordinate_operation
                kind = projection.method_name if projection else "latitude and longitude"
                lines.append(f"Grid: {where.shape[0]} × {where.shape[1]} cells in {kind}, {where.extent_text()}")
            else:
                places = (
                    f"{y:g}, {x:g} at {z:g} m" for y, x, z in zip(where.lat, where.lon, where.elevation, strict=True)
                )
                lines.append(f"Stations: {len(where)} ({some(places, 3)})")
            if (name := time_name(dataset)) is None:
                lines.append("Times: none, so it is no forcing")
                continue
            stamps = times_of(dataset, name, source).stamps
            step = usual_step(stamps)
            pace = step_text(step) + (", too coarse for forcing" if step > DAY else "") if len(stamps) > 1 else "alone"
            lines.append(f"Times: {len(stamps):,}, {pace}, {moment_text(stamps[0])} to {moment_text(stamps[-1])}")
    return sorted(set(lines)), where


def _days_served(source: str, needs: Needs, where: Axes | Places) -> str:
    """Return the whole days, once the values in the middle of the file have passed the checks of a run."""
    forcing = Forcing.open(ForcingSettings(path=source), needs)
    if not (days := sorted(forcing.days())):
        raise InputError("It has no whole day.")
    if isinstance(where, Axes):
        lat, lon = where.lat_lon(*np.array([where.shape]).T // 2)
        where = Places(lat, lon, np.full(1, np.nan))
    forcing.lacking(where, days[:_DAYS_TRIED])
    return some((span_text(*span) for span in spans(days)), 3)
