"""Observations for one update, from a map, a table of values and errors, or station files."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import date
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.dates import as_date, span_text
from spatialda.errors import InputError, some
from spatialda.locations import matching_files
from spatialda.observations.gridded.files import reading
from spatialda.observations.settings import Observed, Source
from spatialda.observations.tables import read_source
from spatialda.settings import explained
from spatialda.variables import VARIABLES, Status

_MISSING_TEXTS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_MISSING_NUMBERS = (-9999, -999)
_NUMERIC = ("lat", "latitude", "lon", "longitude", "value", "error", "elevation")


@dataclass(frozen=True)
class StationChoices:
    """What a station file does not say. None is the default."""

    observed: str | None = None
    units: str | None = None
    relative_error: float | None = None
    absolute_error: float | None = None


def read_observations(
    pattern: str, field: xr.DataArray, day: str | None, choices: StationChoices
) -> pd.DataFrame | xr.Dataset:
    """Return what `sda.letkf` takes, for the ensemble's `field` on its day."""
    wanted = as_date(day) if day else _own_day(field)
    paths = matching_files(pattern, "OBSERVATIONS")
    found = _values_and_errors(paths[0])
    if found is None:
        return _from_stations(pattern, field, wanted, choices)
    if len(paths) > 1:
        raise InputError(f"{pattern} names {len(paths)} files of values and errors. Give one.")
    if given := [f"--{name.replace('_', '-')}" for name, choice in vars(choices).items() if choice is not None]:
        raise InputError(f"{paths[0]} has its own errors, in the ensemble's unit. Leave out {some(given)}.")
    if isinstance(found, pd.DataFrame):
        dated = "date" in found and len(found)
        return found[_on_the_day(paths[0], _dates(paths[0], found["date"]), wanted)] if dated else found
    for dim, index in found["value"].indexes.items():
        if isinstance(index, pd.DatetimeIndex):
            found = found.isel({dim: _on_the_day(paths[0], index, wanted)})
    return found


def _own_day(field: xr.DataArray) -> date | None:
    times = [coordinate for coordinate in field.coords.values() if coordinate.dtype.kind == "M"]
    return as_date(str(times[0].to_numpy().flat[0])) if len(times) == 1 and times[0].size == 1 else None


def _dates(path: str, texts: pd.Series) -> pd.Series:
    dates = pd.to_datetime(texts.str[:10], format="ISO8601", errors="coerce")
    if dates.isna().any():
        line = dates.isna().idxmax()
        raise InputError(f'{path}, line {line}: "{texts[line]}" is not a date like 2017-04-01.')
    return dates


def _on_the_day(origin: str, times: Any, wanted: date | None) -> np.ndarray:
    days = pd.DatetimeIndex(times).date
    if not len(days):
        raise InputError(f"{origin} holds no observations.")
    span = span_text(days.min(), days.max())
    if wanted is None and days.min() != days.max():
        raise InputError(f"{origin} runs from {span}, and the ensemble has no date. Choose a day with --date.")
    if wanted is not None and wanted not in days:
        raise InputError(f"{origin} has nothing on {wanted}; it covers {span}. Choose a day with --date.")
    return days == (wanted or days[0])


def _values_and_errors(path: str) -> pd.DataFrame | xr.Dataset | None:
    """Return the content of a file that has `value` and `error`, and None for any other."""
    with reading(path) as file:
        if file.is_dataset:
            return file.dataset().load() if "value" in file.dataset() else None
        encoding = "utf-16" if file.head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        if _header(file.head.decode(encoding, "replace")) is None:
            return None
        with file.stream() as stream:
            return _table(path, stream.read().decode(encoding, "replace"))


def _header(text: str) -> tuple[int, str] | None:
    """Return the number of lines above the header, and the delimiter."""
    for skipped, line in enumerate(text[:4096].splitlines()):
        delimiter = max(",;\t|", key=line.count) if re.search(r"[,;\t|]", line) else " "
        if {"value", "error"} <= {cell.strip().strip('"').lower() for cell in line.split(delimiter)}:
            return skipped, delimiter
    return None


def _table(path: str, text: str) -> pd.DataFrame:
    """Return the rows by their line numbers."""
    skipped, delimiter = _header(text) or (0, ",")
    body = "\n".join(line.strip(" ") for line in text.splitlines()[skipped:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        names = [name.strip().lower() for name in next(reader)]
        rows = {line: [cell.strip() for cell in row] for line, row in enumerate(reader, skipped + 2)}
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}. Close its quotes.") from error
    rows = {line: row for line, row in rows.items() if any(row) and not row[0].startswith("#")}
    width = max(i for i, name in enumerate(names) if name) + 1
    for line, row in rows.items():
        if len(row) < width or any(row[width:]):
            raise InputError(f"{path}, line {line} has {len(row)} cells, and the header {width}. Make them agree.")
    table = pd.DataFrame([row[:width] for row in rows.values()], list(rows), names[:width], dtype=object)
    if twice := {name for name in (*_NUMERIC, "date") if names.count(name) > 1}:
        raise InputError(f"{path} has two columns named {min(twice)}. Remove one.")
    numeric = [name for name in _NUMERIC if name in table]
    has_points = any(table[name].str.contains(".", regex=False).any() for name in numeric)
    mark = "." if delimiter == "," or has_points else ","
    return table.assign(**{name: _numbers(path, table[name], mark) for name in numeric})


def _numbers(path: str, texts: pd.Series, mark: str) -> pd.Series:
    numbers = pd.to_numeric(texts.str.replace(mark, ".").str.replace("−", "-"), errors="coerce").astype(float)
    if (wrong := numbers.isna() & ~texts.str.lower().isin(_MISSING_TEXTS)).any():
        line = wrong.idxmax()
        raise InputError(f'{path}, line {line}: {texts.name} "{texts[line]}" is not a number like 1234{mark}5.')
    return numbers.mask(numbers.isin(_MISSING_NUMBERS))


def _from_stations(pattern: str, field: xr.DataArray, wanted: date | None, choices: StationChoices) -> pd.DataFrame:
    observed = choices.observed or _recognised(field)
    with explained("analyse"):
        source = Source.model_validate({"path": pattern, "variable": observed})
    scale, _ = VARIABLES[observed].conversion(
        choices.units or field.attrs.get("units"), f"The ensemble's {field.name}", "Give them with --units."
    )
    reports = read_source(source)
    reports = reports[_on_the_day(pattern, reports["date"], wanted)].drop_duplicates("station")
    accepted = reports.get("status", Status.NONE) == Status.NONE
    reports = reports[accepted & reports["value"].between(*VARIABLES[observed].bounds)]
    usual = source.error_model
    relative = usual.relative if choices.relative_error is None else choices.relative_error
    absolute = usual.absolute / scale if choices.absolute_error is None else choices.absolute_error
    value = reports["value"] / scale
    return reports.assign(value=value, error=relative * value + absolute).set_index("station")


def _recognised(field: xr.DataArray) -> str:
    known = get_args(Observed)
    standard = {VARIABLES[name].standard_name: name for name in known} | {"surface_snow_amount": "swe"}
    name = str(field.name).lower()
    if found := name if name in known else standard.get(field.attrs.get("standard_name", "")):
        return found
    raise InputError(f"Say which of the stations' values is {field.name}, with --observed and one of {some(known)}.")
