"""Station weather in a table: a row for each time and station, and the unit in each column's name."""

import csv
import io
import os
import re
import unicodedata
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.arrays import Array, Float64Array
from spatialda.cells import MISSING_CODES, is_missing
from spatialda.errors import InputError, some
from spatialda.forcing.recognise import is_known, is_unit, plain
from spatialda.text import decoded

MOST_BYTES = 500 * 10**6
MOST_VALUES = 200_000_000

_PLACE = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "elevation": ("elevation", "elev", "altitude", "alt"),
}
_TIME = ("datetime", "date_time", "timestamp", "time_utc", "valid_time", "date", "time")
_PARTS = ("year", "month", "day", "hour", "minute")
_RUN_TOGETHER = {"wm2": "W m-2", "ms": "m s-1", "kmh": "km h-1"}
_DATES = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%Y", "%d %b %Y")
_HOURS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def read_table(path: str, origin: str) -> pd.DataFrame:
    """Return the cells as text under their header, indexed by line number."""
    if os.path.getsize(path) > MOST_BYTES:
        raise InputError(f"{origin} is over {MOST_BYTES / 1e6:.0f} MB, the limit for a table. Split it, or use NetCDF.")
    with open(path, "rb") as file:
        text = decoded(file.read(), origin, "Save it as UTF-8.")
    lines = io.StringIO(unicodedata.normalize("NFKC", text), newline=None)
    try:
        for number, line in enumerate(islice(lines, 100), start=1):
            for separator in ",;\t|":
                header = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
                if len(header) > 1 and {"year", *_TIME} & {plain(_split(cell)[0]) for cell in header}:
                    return _rows(lines, separator, header, number, origin)
    except csv.Error as error:
        raise InputError(f"{origin} cannot be read as a table: {error}.") from error
    raise InputError(f"{origin} is not NetCDF, GRIB or ZIP, nor a table with a column named time or date.")


def _rows(lines: io.StringIO, separator: str, header: list[str], header_line: int, origin: str) -> pd.DataFrame:
    reader, rows = csv.reader(lines, delimiter=separator), {}
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not cells[0].startswith("#"):
            if any(cells[len(header) :]) or any(header[len(cells) :]):
                raise InputError(
                    f"{origin}, line {header_line + reader.line_num} has {len(cells)} cells and the header has "
                    f"{len(header)}. Complete the line, or remove it."
                )
            rows[header_line + reader.line_num] = (cells + [""] * len(header))[: len(header)]
    units = [cell.strip("()[]") for cell in rows[min(rows)]] if rows else []
    if any(map(is_unit, units)) and not re.search(r"\d\d", " ".join(units)):  # a row of units, as loggers write
        header = [_with_unit(name, unit) for name, unit in zip(header, units, strict=True)]
        del rows[min(rows)]
    table = pd.DataFrame(list(rows.values()), list(rows), header, dtype=str)
    # Beside decimal points, a comma would separate thousands.
    has_points = any(re.fullmatch(r"-?\d*\.\d+", cell) for row in islice(rows.values(), 1000) for cell in row)
    table.attrs["decimal_comma"] = separator != "," and not has_points
    return table.loc[:, [bool(name) for name in header]]


def _with_unit(column: str, unit: str) -> str:
    return f"{_split(column)[0]} ({unit})" if column and is_unit(unit) else column


def as_dataset(table: pd.DataFrame, origin: str, date_format: str | None) -> xr.Dataset:
    """Return (time, station) fields. A cell that is no number spoils only its own column."""
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(names="time")
    if table.empty:
        raise InputError(f"{origin} has a header and no rows.")
    if table.columns.has_duplicates:
        raise InputError(f"{origin} has the column {some(table.columns[table.columns.duplicated()])} twice. Keep one.")
    columns = {plain(_split(str(column))[0]): column for column in table}
    times, has_zone = _times(table, columns, origin, date_format)
    place = {key: next((columns[name] for name in names if name in columns), None) for key, names in _PLACE.items()}
    if place["lat"] is None or place["lon"] is None:
        raise InputError(f"{origin} does not say where it was measured. Add the columns lat, lon and elevation.")
    where = np.stack([_numbers(table, c, origin) if c else np.full(len(table), np.nan) for c in place.values()], 1)
    if (unplaced := np.isnan(where[:, :2]).any(axis=1)).any():
        raise InputError(f"{origin}, line {table.index[unplaced.argmax()]} has no lat or no lon. Fill them in.")
    _, first, station = np.unique(np.nan_to_num(where, nan=-1e9), axis=0, return_index=True, return_inverse=True)
    moments, moment = np.unique(times, return_inverse=True)
    if len(moments) * len(first) > MOST_VALUES:
        raise InputError(f"{origin} has {len(first):,} positions × {len(moments):,} times, over {MOST_VALUES:,}.")
    if (twice := pd.Index(moment * len(first) + station).duplicated()).any():
        raise InputError(
            f"{origin}, line {table.index[twice.argmax()]} repeats a station's time. "
            "Keep one, and use a clock without summer time."
        )
    coords = {key: ("station", where[first, index], dict[str, str]()) for index, key in enumerate(_PLACE)}
    coords["elevation"][2]["units"] = (place["elevation"] and _split(place["elevation"])[1]) or "m"
    dataset = xr.Dataset(coords={"time": moments, **coords}, attrs={"stamps_state_their_zone": has_zone})
    for column in table.columns.difference([*filter(None, place.values())], sort=False):
        name, units = _split(str(column))
        if plain(name) not in (*_TIME, *_PARTS, "station"):
            values, attrs = np.full((len(moments), len(first)), np.nan), {"long_name": name, "units": units}
            try:
                values[moment, station] = _numbers(table, column, origin)
            except InputError as error:
                attrs["unreadable"] = str(error)
            dataset[str(column)] = ("time", "station"), values, attrs
    return dataset


def _split(column: str) -> tuple[str, str]:
    """Return the name and unit of `Wind speed (m/s)` or `wind_speed_m_s`."""
    if match := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", column):
        return match[1], match[2]
    words = re.split(r"[_\s]+", column)
    for count in range(len(words), 0, -1):
        name = "_".join(words[:count])
        if is_known(name) or plain(name) in _PLACE["elevation"]:
            spellings = (
                _RUN_TOGETHER.get(text.lower(), text) for text in (j.join(words[count:]) for j in ("/", " ", ""))
            )
            units = next((text for text in spellings if not text or is_unit(text)), None)
            return (column, "") if units is None else (name, units)
    return column, ""


def _numbers(table: pd.DataFrame, column: str, origin: str) -> Float64Array:
    cells = table[column]
    if not pd.api.types.is_numeric_dtype(cells):
        text = cells.fillna("").astype(str).str.replace("−", "-")
        text = text.str.replace(",", ".") if table.attrs.get("decimal_comma") else text
        cells = pd.to_numeric(text, errors="coerce")
        words = text[~np.isfinite(cells)].drop_duplicates()
        if wrong := [line for line, word in words.items() if not is_missing(word)]:
            line = wrong[0]
            raise InputError(f'{origin}, line {line}: {column} is "{table[column][line]}", not a number. Correct it.')
    values = cells.to_numpy(float)
    is_position = plain(_split(str(column))[0]) in _PLACE["lon"]
    return values if is_position else np.where(np.isin(values, MISSING_CODES), np.nan, values)


def _times(table: pd.DataFrame, columns: dict[str, str], origin: str, date_format: str | None) -> tuple[Array, bool]:
    """Return the times, and whether they stated their zone, in which case they are now in UTC."""
    if name := next((name for name in _TIME if name in columns), None):
        text = table[columns[name]].astype(str)
        if name == "date" and "time" in columns:
            text = text + " " + table[columns["time"]].astype(str).str.replace(r"^(\d):", r"0\1:", regex=True)
    elif set(_PARTS[:3]) <= columns.keys():
        year, month, day = (table[columns[part]].astype(str).str.zfill(2) for part in _PARTS[:3])
        text = year + "-" + month + "-" + day
    else:
        raise InputError(f"{origin} has no times. Add a column named time, or year, month, day and hour.")
    midnights = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    times = _parsed(text, origin, date_format) + pd.to_timedelta(midnights.astype(int), unit="D")
    for part, seconds in (("hour", 3600), ("minute", 60)):
        if part in columns and not text.str.contains(":").any():
            counts = _numbers(table, columns[part], origin)
            if (wrong := ~((counts >= 0) & (counts <= (24 if part == "hour" else 59)))).any():
                raise InputError(f"{origin}, line {table.index[wrong.argmax()]}: {counts[wrong][0]:g} is no {part}.")
            times += pd.to_timedelta(counts * seconds, unit="s")
    has_zone = bool(text.str.contains(r":\d\d ?(?:Z|[+-]\d\d:?(?:\d\d)?)$").any())
    return times.dt.tz_localize(None).to_numpy(), has_zone


def _parsed(text: pd.Series, origin: str, date_format: str | None) -> pd.Series:
    def parse(cells: pd.Series, spelling: str) -> pd.Series:
        try:
            return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f'forcing.date_format "{spelling}" is not valid: {error}.') from error

    if not date_format and text.str.fullmatch(r"\d{5}([.,]\d+)?").all():  # the day numbers of spreadsheets
        days = pd.to_numeric(text.str.replace(",", "."))
        return pd.to_datetime(days, unit="D", origin="1899-12-30", utc=True).dt.round("min")
    spellings = [date_format] if date_format else ["ISO8601", *(day + hour for day in _DATES for hour in _HOURS)]
    readings = [parse(text, spelling) for spelling in spellings if parse(text[:1], spelling).notna().all()]
    whole = [reading for reading in readings if reading.notna().all()]
    if not whole:
        line = max((reading.isna().idxmax() for reading in readings), default=text.index[0])
        raise InputError(
            f'{origin}, line {line}: "{text[line]}" is not a time. Write 2017-04-03 15:00, or set forcing.date_format.'
        )
    if any(not reading.equals(whole[0]) for reading in whole[1:]):
        raise InputError(
            f'{origin}: "{text.iloc[-1]}" could have the day or the month first. '
            'Set forcing.date_format, such as "%d/%m/%Y %H:%M", or write times as 2017-04-03 15:00.'
        )
    return whole[0]
