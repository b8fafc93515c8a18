"""The forcing of a run, read at any places."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from spatialda.arrays import Float32Array
from spatialda.errors import InputError
from spatialda.forcing.catalog import Catalog, Window, scan
from spatialda.forcing.settings import ForcingSettings
from spatialda.grid.bilinear import Stencil
from spatialda.grid.places import Places
from spatialda.settings import label
from spatialda.variables import PERTURBED_TOGETHER, VARIABLES

Weather = dict[str, Float32Array]
"""Arrays by variable name."""

_DAYS_PER_READ = 366
_ROUNDING = 0.01  # packed files decode a zero to a little less


@dataclass(frozen=True)
class Needs:
    """What a run asks of its forcing."""

    variables: tuple[str, ...]
    optional: tuple[str, ...] = ()
    """Read if the files have them."""
    spreads: Mapping[str, str] = field(default_factory=dict)
    """Further variables of the files, each with the variable whose standard deviation it is."""
    steps_per_day: int = 1
    utc_offset: float = 0.0
    """Hours by which the run's days are ahead of UTC."""


@dataclass(frozen=True)
class Forcing:
    """Small and picklable: workers get this and read the files themselves."""

    settings: ForcingSettings
    variables: tuple[str, ...]
    catalog: Catalog

    @classmethod
    def open(cls, settings: ForcingSettings, needs: Needs) -> "Forcing":
        wanted, spreads = needs.variables, needs.spreads
        catalog = scan(settings, wanted, spreads)
        if settings.elevation is not None:
            points = catalog.axes.lat_lon(*np.indices(catalog.axes.shape))
            surface = settings.elevation.read("forcing.elevation").at(*points)
            catalog = replace(catalog, surface=surface.astype(np.float32))
        return cls(settings, (*wanted, *spreads), catalog)

    @property
    def sensor_heights(self) -> Mapping[str, float]:
        """`temperature_height_m` and `wind_height_m`, where the files state them."""
        return {}

    def days(self) -> set[date]:
        """Return the days that have every variable."""
        files = self.catalog.files
        return set.intersection(
            *({day for file in files if name in file.variables for day in file.days} for name in self.variables)
        )

    def describe(self) -> Iterator[str]:
        """Say how each variable is understood."""
        for name in self.variables:
            stored = next(file.variables[name] for file in self.catalog.files if name in file.variables)
            yield f"{name} from {stored.name} ({stored.units})"
        if self.catalog.surface is None:
            yield "no surface height, so no correction for height; set forcing.elevation to have one"

    def only(self, days: list[date]) -> "Forcing":
        """Return the part that holds `days`, so that a task does not carry the whole index."""
        files = (replace(f, days={d: f.days[d] for d in days if d in f.days}) for f in self.catalog.files)
        return replace(self, catalog=replace(self.catalog, files=tuple(file for file in files if file.days)))

    def read(self, places: Places, days: list[date]) -> Weather:
        """Return (day, step, place) arrays, moved to the height of each place."""
        window, stencil = Stencil.at(self.catalog.axes, places.lat, places.lon).cropped()
        weather = {name: stencil.apply(fields)[:, None] for name, fields in self._fields(days, window).items()}
        np.maximum(weather["precipitation"], 0, out=weather["precipitation"])
        if self.catalog.surface is not None:
            above_km = np.nan_to_num(places.elevation - stencil.apply(self.catalog.surface[window])) / 1000
            weather["precipitation"] *= np.exp(self.settings.precipitation_gradient_per_km * above_km)
            for name in weather.keys() & PERTURBED_TOGETHER["temperature"]:
                weather[name] += self.settings.lapse_rate_k_per_km * above_km
        return weather

    def lacking(self, places: Places, days: list[date]) -> dict[int, str]:
        """Read `days`, refuse impossible values, and say why any place has no weather."""
        window, stencil = Stencil.at(self.catalog.axes, places.lat, places.lon).cropped()
        extent = f"it spans {self.catalog.axes.extent_text()}"
        reasons = dict.fromkeys(np.flatnonzero(~stencil.inside).tolist(), extent)
        for first in range(0, len(days), _DAYS_PER_READ):
            part = days[first : first + _DAYS_PER_READ]
            for name, fields in self._fields(part, window).items():
                self._refuse_impossible(name, fields, part)
                patterns = {np.packbits(np.isnan(values)).tobytes(): i for i, values in enumerate(fields)}
                for i in patterns.values():
                    for place in np.flatnonzero(np.isnan(stencil.apply(fields[i]))).tolist():
                        reasons.setdefault(place, f"its {name} is missing there on {part[i]}")
        return reasons

    def _fields(self, days: list[date], window: Window) -> Weather:
        shape = (len(days), *(part.stop - part.start for part in window))
        out = {name: np.full(shape, np.nan, np.float32) for name in self.variables}
        for file in self.catalog.files:
            if held := [i for i, day in enumerate(days) if day in file.days]:
                for name, values in file.read([days[i] for i in held], window).items():
                    out[name][held] = values
        return out

    def _refuse_impossible(self, name: str, fields: Float32Array, days: list[date]) -> None:
        if name not in VARIABLES:
            return
        variable = VARIABLES[name]
        low, high = variable.bounds
        if (wrong := (fields < low - _ROUNDING) | (fields > high)).any():
            raise InputError(
                f"{label(self.settings.path)}: {name} is {fields[wrong][0]:g} {variable.units} on "
                f"{days[wrong.any(axis=(1, 2)).argmax()]}, outside {low:g} to {high:g}. "
                f"If the file's units are mislabelled, set forcing.variables.{name}.units."
            )
