"""Finding the table in delimited text: its header below any titles, its separator and its decimal mark."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from spatialda.cells import MISSING_WORDS, decimal_mark, is_number
from spatialda.errors import InputError
from spatialda.observations.settings import Source
from spatialda.observations.tables.headers import is_header, is_label, unit_in
from spatialda.observations.tables.table import Table, refuse_too_many_cells

SPACES = r"\s+"
_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 200
_BYTES_PER_PART = 8_000_000
_LONGEST_LINE = 4_000_000


def find_table(text: bytes, origin: str, source: Source) -> Table | None:
    """Take the line with the most cells among those that name a date or a position."""
    lines = list(_first_lines(text))
    comments = next((i for i, line in enumerate(lines) if line.strip() and not _is_comment(line)), len(lines))
    candidates = [i for i in range(len(lines)) if not _is_comment(lines[i]) or i == comments - 1]
    for separators in (_SEPARATORS, [SPACES]):
        splits = (
            (i, separator, _split(lines[i].removeprefix("#"), separator))
            for i in candidates
            for separator in separators
            if separator in lines[i] or separator == SPACES
        )
        if headers := [split for split in splits if is_header(split[2], source.columns)]:
            at, separator, names = max(headers, key=lambda split: sum(map(bool, split[2])))
            break
    else:
        return None
    below = _split(lines[at + 1], separator) if at + 1 < len(lines) else []
    has_units = any(map(unit_in, below)) and not any(re.match(r"[-+]?\d", cell) and cell != "1" for cell in below)
    if has_units:
        units = [*below, *[""] * len(names)]
        names = [_with_unit(name, unit) for name, unit in zip(names, units, strict=False)]
    preamble = [_split(line, separator) for line in lines[:at]]
    return table_below(text, at + 1 + has_units, names, separator, origin, source, preamble)


def table_below(
    text: bytes,
    skipped: int,
    names: list[str],
    separator: str,
    origin: str,
    source: Source,
    preamble: Sequence[list[str]] = (),
) -> Table:
    """Return the table that follows the first `skipped` lines. It is parsed when a column is first asked for."""
    stream = io.BytesIO(text)
    start = sum(map(len, islice(stream, skipped)))
    sample = [_split(line.decode(), separator) for line in islice(stream, _SAMPLE_LINES) if not line.startswith(b"#")]
    width = max([len(names), *map(len, sample)])
    refuse_too_many_cells(_count_lines(text, start), width, origin)
    decimal = source.decimal or decimal_mark({cell for row in sample for cell in row})
    # pandas parses clean numbers much faster than we can. Anything else is kept as text, each spelling once.
    numeric = [
        i
        for i, name in enumerate(names)
        if (decimal or separator != ";") and not is_label(name, source.columns)
        if all(is_number(row[i]) for row in sample if i < len(row))
    ]

    def parse_part(body: memoryview, **options: Any) -> pd.DataFrame:
        # pandas turns categories that all look like numbers into numbers, 007 into 7. A row of words prevents it.
        words = (" " if separator == SPACES else separator).join(["NA"] * width) + "\n"
        return pd.read_csv(
            io.BufferedReader(_Joined(words.encode(), body)),
            sep=separator,
            names=range(width),
            index_col=False,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            **options,
        ).iloc[1:]

    def parse(**options: Any) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return _in_parts(partial(parse_part, **options), text, start)
        except pd.errors.ParserError as error:
            if found := re.search(r"in line (\d+), saw", str(error)):
                raise _too_many_cells(origin, skipped + int(found[1]) - 1, names) from error
            raise InputError(f"{origin} has a quotation mark that is never closed, or is cut short.") from error

    @cache
    def frame() -> pd.DataFrame:
        rest = dict.fromkeys(set(range(width)) - set(numeric), "category")
        parsed = parse(dtype=rest, na_values=dict.fromkeys(numeric, MISSING_WORDS), decimal=decimal or ".")
        for column in range(len(names), width):
            if (filled := parsed[column].notna() & (parsed[column] != "")).any():
                raise _too_many_cells(origin, skipped + 1 + int(filled.argmax()), names)
        return parsed

    @cache
    def as_text(column: int) -> pd.Series:
        return (parse(dtype="category", usecols=[column]) if column in numeric else frame())[column]

    return Table(origin, source, names, lambda column: frame()[column], as_text, skipped + 1, decimal, preamble)


def _in_parts(parse: Callable[[memoryview], pd.DataFrame], text: bytes, start: int) -> pd.DataFrame:
    """Parse a large table on all cores. Without quotation marks, any line break ends a row."""
    count = min((len(text) - start) // _BYTES_PER_PART, os.cpu_count() or 1)
    if count > 1 and b'"' not in text:
        inner = (text.find(b"\n", start + (len(text) - start) * i // count) + 1 for i in range(1, count))
        edges = sorted({start, *filter(None, inner), len(text)})
        # An error's line number would count from its part, so the whole is then parsed again.
        with suppress(pd.errors.ParserError), ThreadPoolExecutor(count) as pool:
            parts = list(pool.map(parse, (memoryview(text)[low:high] for low, high in pairwise(edges))))
            columns = pool.map(lambda name: _stacked([part[name] for part in parts]), parts[0].columns)
            return pd.DataFrame(dict(zip(parts[0].columns, columns, strict=True)), copy=False)
    return parse(memoryview(text)[start:])


def _stacked(pieces: list[pd.Series]) -> Any:
    is_category = isinstance(pieces[0].dtype, pd.CategoricalDtype)
    return union_categoricals(pieces) if is_category else pd.concat(pieces, ignore_index=True)


class _Joined(io.RawIOBase):
    """Several buffers as one stream, without a copy of the whole."""

    def __init__(self, *parts: bytes | memoryview) -> None:
        self._parts = [memoryview(part) for part in parts if len(part)]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._parts:
            return 0
        first = self._parts.pop(0)
        size = min(len(buffer), len(first))
        buffer[:size] = first[:size]
        if size < len(first):
            self._parts.insert(0, first[size:])
        return size


def _count_lines(text: bytes, start: int) -> int:
    """NumPy is several times as fast at this as `bytes.count`."""
    codes, step = np.frombuffer(text, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + step] == ord("\n"))) for at in range(start, len(codes), step))


def _first_lines(text: bytes) -> Iterator[str]:
    """Yield the leading comments, of which an agency may write thousands, and a sample of what follows."""
    left = _SAMPLE_LINES // 2
    for line in io.BytesIO(text):
        if not left or len(line) > _LONGEST_LINE:
            return
        left -= not (left == _SAMPLE_LINES // 2 and _is_comment(line.decode()))
        yield line.decode()


def _is_comment(line: str) -> bool:
    return (line.startswith(("#", '"#')) and not re.match(r'"?#"?[,;\t]+\w', line)) or line.startswith("#\t")


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=" " if separator == SPACES else separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit_in(unit) and unit_in(unit) != unit_in(name) else name


def _too_many_cells(origin: str, line: int, names: list[str]) -> InputError:
    return InputError(
        f"{origin}, line {line} has more cells than the header's {len(names)}. "
        "Put quotes around any name or decimal number that holds the separator."
    )
