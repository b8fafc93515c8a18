"""What a column's header says, whatever its case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from spatialda.observations.station_options import Columns

_DEGREES = "(deg|degree|degrees|dd|decimaldegrees|wgs84)?"
ROLES = {
    "station": (
        *("(station|stn|site)(id|code|triplet|number|no)", "station|stn|stid|triplet", "site"),
        *("id|code|identifiant", "(station|site)?name|nom|location|estacion"),
    ),
    "lat": (f"(station|site)?(lat|latitude|breite){_DEGREES}(y|n|north)?",),
    "lon": (f"(station|site)?(lon|long|lng|longitude|lange){_DEGREES}(x|e|east)?",),
    "elevation": ("(station|site)?(elev|elevation|alt|altitude)(in)?(m|masl|meters|metres|ft|feet)?",),
    "date": (
        "(date|datetime|timestamp|dateheure|datum|fecha)(utc|local|[ymd]{6,8})?",
        "(obs|observation|local|sample|survey|measurement)(date|datetime)",
    ),
    "time": ("(time|heure|zeit)(utc|local)?",),
    "year": ("year|yr|annee|jahr",),
    "month": ("month|mo|mois|monat",),
    "day": ("day|jour|tag",),
}
"""The squeezed headers that each kind of column goes by, the likeliest first."""

_VARIABLES = {
    "swe": ("snow ?water ?(equivalent|equiv|content)|equivalent en eau( de la neige)?", "swe|wteq|snw|een"),
    "snow_depth": ("snow ?(depth|height)|(hauteur|epaisseur) de neige|schneehohe", "depth|snwd|snd|hs"),
    "snow_cover": ("snow ?cover(ed area)?|fsca|scf",),
    "albedo": ("albedo",),
}
_UNITS = {
    "kg m-2": "kg ?m ?2",
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "m|met(er|re)s?",
    "ft": "ft|feet",
    "%": "%|percent|pct",
    "1": "fraction",
    "in": "inch(es)?|in",
}
_FILLERS = "obs|observed|measured|value|daily|total|in|w e|we|h2o"
_WORD = re.compile(r"[^\W_]+|%")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class ValueHeader:
    variable: str | None
    units: str | None
    rest: str
    """What else it says: in a wide table, the station."""


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    return "".join(_WORD.findall(_folded(name)))


def role_column(names: Sequence[str], role: str, chosen: Columns) -> int | None:
    """Return the column that the user chose for a role, or else the one that is named for it."""
    own = [squeezed(name) for name in names]
    patterns = [re.escape(squeezed(given))] if (given := getattr(chosen, role, None)) else ROLES[role]
    return next((i for pattern in patterns for i, name in enumerate(own) if re.fullmatch(pattern, name)), None)


def date_headers(names: Sequence[str]) -> list[int]:
    """Return the columns of a table that has one for each day."""
    return [i for i, name in enumerate(names) if _DATE.match(name)]


def is_header(cells: Sequence[str], chosen: Columns) -> bool:
    """Whether a row names a date or a position, and is not a row of values or a note such as `Date,2017-04-03`."""
    dated = len(date_headers(cells))
    if sum(map(bool, cells)) < 2 or dated == 1:
        return False
    needs = [("date",), ("time",), ("day",), ("lat", "lon"), *[("station",)] * bool(dated)]
    return any(all(role_column(cells, role, chosen) is not None for role in roles) for roles in needs)


def is_label(name: str, chosen: Columns) -> bool:
    """Whether a column is text even if it looks like numbers, as 007 and 20170403 do."""
    roles = ("station", "date", "time", "year", "month", "day")
    return "flag" in squeezed(name) or any(role_column([name], role, chosen) is not None for role in roles)


def unit_in(text: str) -> str | None:
    return value_header(text).units


@lru_cache(maxsize=4096)
def value_header(name: str) -> ValueHeader:
    """Take apart a header such as `swe_mm`, `Snow Depth (cm)` or `Bear Lake SWE [in]`."""
    name = unicodedata.normalize("NFKC", name[:200])
    words = list(_WORD.finditer(name))
    left = [_folded(word[0]) for word in words]

    def take(pattern: str) -> bool:
        """Blank out the last run of words that fits."""
        for first in reversed(range(len(left))):
            for last in range(min(first + 6, len(left)), first, -1):
                if re.fullmatch(pattern, " ".join(left[first:last])):
                    left[first:last] = ["*"] * (last - first)
                    return True
        return False

    variable = next((key for key, patterns in _VARIABLES.items() if any(map(take, patterns))), None)
    units = next((key for key, pattern in _UNITS.items() if take(pattern)), None)
    while variable and take(_FILLERS):
        pass
    kept = [word for word, folded in zip(words, left, strict=True) if folded != "*"]
    return ValueHeader(variable, units, name[kept[0].start() : kept[-1].end()] if kept else "")


def _folded(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
