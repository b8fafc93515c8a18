"""The plain station table: `station,lat,lon,elevation,date` and columns such as `swe_mm`."""

from typing import Any

import pandas as pd

from spatialda.errors import InputError
from spatialda.locations import matching_files
from spatialda.observations.settings import Source
from spatialda.settings import label
from spatialda.variables import VARIABLES

COLUMNS = ["station", "lat", "lon", "elevation", "date", "value"]


def read_source(source: Source, utc_offset: float = 0.0) -> pd.DataFrame:
    """Return the `COLUMNS` of every reported value of the source's variable, in our units."""
    is_path = isinstance(source.path, str)
    parts = matching_files(source.path, "the path of this source") if is_path else [source.path]
    return pd.concat([_tidy(_cells(part), source.variable, label(part)) for part in parts], ignore_index=True)


def _cells(part: Any) -> pd.DataFrame:
    if isinstance(part, pd.DataFrame):
        return part.reset_index(drop=True)
    try:
        return pd.read_csv(part, dtype={"station": str}, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{part} cannot be read as a table: {error}") from error


def _tidy(table: pd.DataFrame, variable: str, origin: str) -> pd.DataFrame:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    missing = [name for name in ("station", "lat", "lon", "date") if name not in table]
    if missing:
        raise InputError(f"{origin} has no column {', '.join(missing)}. Its columns: {', '.join(table.columns)}.")
    column = next((name for name in table.columns if f"{name}_".startswith(f"{variable}_")), None)
    if column is None:
        raise InputError(f"{origin} has no {variable} column. Its columns: {', '.join(table.columns)}.")
    ours = VARIABLES[variable]
    units = column[len(variable) + 1 :] or ("1" if ours.units == "1" else None)
    scale, _ = ours.conversion(units, f"{origin}: column {column}", f"Name it like {variable}_{ours.units}.")
    table = table[table[column].notna()]

    def parsed(name: str, values: pd.Series, kind: str, optional: bool = False) -> pd.Series:
        wrong = values.isna() & (table[name].notna() | (not optional))
        if wrong.any():
            row = wrong.idxmax()
            raise InputError(f'{origin}, line {row + 2}: {name} "{table[name][row]}" is not {kind}.')
        return values

    def number(name: str, optional: bool = False) -> pd.Series:
        return parsed(name, pd.to_numeric(table[name], errors="coerce").astype(float), "a number", optional)

    dates = pd.to_datetime(table["date"], format="ISO8601", errors="coerce")
    return pd.DataFrame(
        {
            "station": parsed("station", table["station"], "a name").astype(str),
            "lat": number("lat"),
            "lon": number("lon"),
            "elevation": number("elevation", optional=True) if "elevation" in table else float("nan"),
            "date": parsed("date", dates, "a date like 2017-04-03").dt.normalize(),
            "value": number(column) * scale,
        }
    )
