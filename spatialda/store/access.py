"""Reading and writing a store's arrays, from any worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import zarr
from zarr.core.array_spec import ArrayConfig
from zarr.storage import StorePath

from spatialda.arrays import Array
from spatialda.errors import TryLater
from spatialda.grid.domain import Block
from spatialda.store.files import WRITER_FOLDER, Files
from spatialda.store.manifest import Manifest

TOKEN = f"{WRITER_FOLDER}/token"

Part = Block | slice
"""A block of the grid, or a range of the stations."""


@dataclass(frozen=True)
class Access:
    """A picklable handle. Its manifest may reach past what is committed, so that data can go first."""

    files: Files
    manifest: Manifest
    token: str = ""

    def read(self, path: str, index: Any = ...) -> Array:
        return np.asarray(self._array(path)[index])

    def write(self, path: str, index: Any, values: Array) -> None:
        self.check_token()
        self._array(path)[index] = values

    def check_token(self) -> None:
        """A worker can outlive the run that started it, and must not write into the next one."""
        if self.files.get(TOKEN) != self.token.encode():
            raise TryLater(f"Another run has taken over {self.files.location}.")

    def write_days(self, part: Part, first: date, values: Mapping[str, Array]) -> None:
        """Write (day, [quantile], place, [member]) arrays at their dates."""
        offset = (first - self.manifest.record.start).days
        for name, series in values.items():
            self._write_part(_path("", part, name), part, slice(offset, offset + len(series)), series)

    def write_checkpoint(self, part: Part, day: date, state: Mapping[str, Array]) -> None:
        position = self.manifest.record.checkpoints[day]
        for name, values in state.items():
            self._write_part(_path("state/", part, name), part, slice(position, position + 1), values[None])

    def read_checkpoint(self, part: Part, day: date) -> dict[str, Array] | None:
        """Return the state at the end of `day`, or None if none was saved: the next day starts afresh."""
        position = self.manifest.record.checkpoints.get(day)
        if position is None:
            return None
        group = _path("state/", part, "")
        return {
            name: self._read_part(group + name, part, (position,))
            for name in self.manifest.names_in(group.rstrip("/"))
            if len(self.manifest.arrays[group + name]["shape"]) > 1
        }

    def write_reference(self, part: Part, swe: Array) -> None:
        self._write_part(_path("reference/", part, "swe"), part, slice(None), swe)

    def read_reference(self, part: Part, days_of_winter: slice) -> Array:
        """Return (winter, day, place)."""
        return self._read_part(_path("reference/", part, "swe"), part, (slice(None), days_of_winter))

    def _write_part(self, path: str, part: Part, leading: slice, values: Array) -> None:
        axis = values.ndim - 1 - ("member" in self.manifest.arrays[path]["dimension_names"])
        before = (leading, *[slice(None)] * (axis - 1))
        if isinstance(part, Block):
            self.write(path, (*before, part.rows, part.columns), part.spread_out(values, axis))
        else:
            self.write(path, (*before, part), values)

    def _read_part(self, path: str, part: Part, before: tuple[int | slice, ...]) -> Array:
        if not isinstance(part, Block):
            return self.read(path, (*before, part))
        values = self.read(path, (*before, part.rows, part.columns))
        return part.gather(values, axis=sum(isinstance(index, slice) for index in before))

    def _array(self, path: str) -> zarr.Array:
        place = StorePath(self.files.zarr_store(), path)
        config = ArrayConfig.from_dict({"write_empty_chunks": True})  # looking for empty ones costs more
        return zarr.Array(zarr.AsyncArray(self.manifest.array(path), place, config))  # type: ignore[call-overload]


def _path(group: str, part: Part, name: str) -> str:
    return group + ("" if isinstance(part, Block) else "stations/") + name
