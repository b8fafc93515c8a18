"""Reading and writing a store's arrays, from any worker."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

from spatialda.arrays import Array
from spatialda.errors import SpatialdaError, TryLater
from spatialda.grid.domain import Block
from spatialda.store.chunks import ChunkedArray, Put
from spatialda.store.files import WRITER_FOLDER, Files, Finish
from spatialda.store.inventory import Inventory
from spatialda.store.manifest import Manifest

_WRITES_AT_ONCE = 4
"""A write mostly waits, for the disk to sync or for the network."""
_FILES_BEHIND = 128
"""About those of the stations and two blocks."""

Part = Block | slice
"""A block of the grid, or a range of the stations."""


@dataclass(frozen=True)
class Token:
    """The right to write. A task can outlive the run that started it, and must not write into the next one.

    On a disk, files are written in the token's folder and then moved. Deleting the folder therefore stops even a
    write that is under way, and takes unfinished files with it.
    """

    files: Files
    folder: str

    def issue(self) -> None:
        self.files.touch(f"{self.folder}/token")

    def revoke(self) -> None:
        with suppress(OSError, SpatialdaError):  # a task may be adding a file, and the next writer then finishes this
            self.files.delete(f"{self.folder}/token")
            self.files.delete(self.folder)

    def is_current(self) -> bool:
        return self.files.get(f"{self.folder}/token") is not None

    def check(self) -> None:
        if not self.is_current():
            raise TryLater(f"Another run has taken over {self.files.location}.")

    def put(self, key: str, content: bytes | memoryview, durable: bool = True) -> None:
        self.stage(key, content, durable)()

    def stage(self, key: str, content: bytes | memoryview, durable: bool = True) -> Finish:
        with self._blamed():
            return partial(self._finish, self.files.stage(key, content, self.folder, durable))

    def overwrite(self, key: str, content: memoryview) -> None:
        self._finish(partial(self.files.overwrite, key, content))

    def _finish(self, finish: Finish) -> None:
        self.check()
        with self._blamed():
            finish()

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """A write also fails because the token's folder has gone."""
        try:
            yield
        except SpatialdaError:
            self.check()
            raise


class RemoteToken(Token):
    """A bucket may deny deletion, so one object names the current token, and the next token replaces it."""

    CURRENT = f"{WRITER_FOLDER}/token"

    def issue(self) -> None:
        self.files.put(self.CURRENT, self.folder.encode(), self.folder)

    def revoke(self) -> None:
        if self.is_current():
            self.files.put(self.CURRENT, b"", self.folder)
        with suppress(SpatialdaError):
            self.files.delete(self.folder)

    def is_current(self) -> bool:
        return self.files.get(self.CURRENT) == self.folder.encode()


@dataclass(frozen=True)
class Access:
    """A picklable handle. Its manifest may reach past what is committed, so that data can go first."""

    files: Files
    manifest: Manifest
    token: Token | None = None
    committed: Manifest | None = None
    """With a token: what readers see meanwhile, and so which files must be there already."""
    behind: Put | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process waits for its own writes."""
        return vars(self) | {"behind": None}

    @contextmanager
    def writing_behind(self) -> Iterator["Access"]:
        """Yield a handle for this process's threads, with which files reach the disk while the next block is run.

        They are all there when this ends. Until then none of them may be read, or written again.
        """
        with _finished_in_background(self._writing, _FILES_BEHIND) as put:
            yield replace(self, behind=put)

    def read(self, path: str, index: Any = ...) -> Array:
        return self._array(path, self._put)[index]

    def write(self, path: str, index: Any, values: Array) -> None:
        self._array(path, self._put)[index] = values

    def write_days(self, part: Part, first: date, values: Mapping[str, Array]) -> None:
        """Write (day, [quantile], place, [member]) arrays at their dates."""
        offset = (first - self.manifest.record.start).days
        self._write_all("", part, offset, values)

    def read_days(self, part: Part, name: str, days: Sequence[date]) -> Array:
        """Return (day, place) values of consecutive days."""
        offset = (days[0] - self.manifest.record.start).days
        return self._read_part(_path("", part, name), part, (slice(offset, offset + len(days)),))

    def write_whole(self, part: Part, values: Mapping[str, Array]) -> None:
        """Write ([quantile], place) arrays, which have no time."""
        self._write_all("", part, 0, values)

    def write_checkpoint(self, part: Part, day: date, state: Mapping[str, Array]) -> None:
        position = self.manifest.record.checkpoints[day]
        self._write_all("state/", part, position, {name: values[None] for name, values in state.items()})

    def read_checkpoint(self, part: Part, day: date) -> dict[str, Array] | None:
        """Return the state at the end of `day`, or None if the next day starts afresh."""
        position = self.manifest.record.checkpoints.get(day)
        if position is None or self.manifest.record.resets_after(day):
            return None
        group = _path("state/", part, "")
        return {
            name: self._read_part(group + name, part, (position,))
            for name in self.manifest.names_in(group.rstrip("/"))
            if len(self.manifest.arrays[group + name]["shape"]) > 1
        }

    def write_reference(self, part: Part, swe: Array) -> None:
        self._write_all("reference/", part, 0, {"swe": swe})

    def read_reference(self, part: Part, days_of_winter: slice) -> Array:
        """Return (winter, day, place)."""
        return self._read_part(_path("reference/", part, "swe"), part, (slice(None), days_of_winter))

    def _write_all(self, group: str, part: Part, offset: int, arrays: Mapping[str, Array]) -> None:
        behind = self.behind
        with nullcontext(behind) if behind else _finished_in_background(self._writing, _WRITES_AT_ONCE) as put:
            for name, values in arrays.items():
                path = _path(group, part, name)
                axis = values.ndim - 1 - ("member" in self.manifest.arrays[path]["dimension_names"])
                before = (slice(offset, offset + len(values)), *[slice(None)] * axis)[:axis]
                if isinstance(part, Block):
                    self._array(path, put)[*before, part.rows, part.columns] = part.spread_out(values, axis)
                else:
                    self._array(path, put)[*before, part] = values

    def _read_part(self, path: str, part: Part, before: tuple[int | slice, ...]) -> Array:
        if not isinstance(part, Block):
            return self.read(path, (*before, part))
        values = self.read(path, (*before, part.rows, part.columns))
        return part.gather(values, axis=sum(isinstance(index, slice) for index in before))

    def _put(self, key: str, content: bytes) -> None:
        self._writing.put(key, content)

    @property
    def _writing(self) -> Token:
        assert self.token is not None, "only the writer's handles can write"
        return self.token

    def _array(self, path: str, put: Put) -> ChunkedArray:
        return Inventory(self.files, self.committed if self.token else self.manifest).array(path, self.manifest, put)


@contextmanager
def _finished_in_background(token: Token, most: int) -> Iterator[Put]:
    """Let so many writes wait while the next chunk is packed. The work itself stays with the worker."""
    waiting: deque[Future[None]] = deque()

    def start(key: str, content: bytes) -> None:
        waiting.append(pool.submit(token.stage(key, content)))
        if len(waiting) > most:
            waiting.popleft().result()

    with ThreadPoolExecutor(_WRITES_AT_ONCE) as pool:
        yield start
        for write in waiting:
            write.result()


def _path(group: str, part: Part, name: str) -> str:
    return group + ("" if isinstance(part, Block) else "stations/") + name
