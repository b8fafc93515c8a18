"""The one writer of a store: it holds the lock, and commits."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from uuid import uuid4

import numpy as np
from filelock import FileLock, Timeout

from spatialda.dates import winter_of
from spatialda.errors import InputError, TryLater
from spatialda.store.access import TOKEN, Access
from spatialda.store.files import ROOT, WRITER_FOLDER, Files
from spatialda.store.manifest import Document, Manifest, Record

_EPOCH = date(1970, 1, 1)


class Writer:
    def __init__(self, files: Files) -> None:
        self.files = files
        self._token = ""

    def access(self, manifest: Manifest) -> Access:
        """Return a handle for writing what `manifest` will commit. Earlier writers' handles go dead."""
        if not self._token:
            self._token = uuid4().hex
            self.files.put(TOKEN, self._token.encode())
        return Access(self.files, manifest, self._token)

    def clear(self) -> None:
        """Delete the store, its root first so that no reader sees it in part."""
        self.files.delete(ROOT)
        for name in self.files.names():
            if name != WRITER_FOLDER:
                self.files.delete(name)

    def commit(self, manifest: Manifest) -> None:
        """Make `manifest` what readers see. All its data must be written."""
        access, record = self.access(manifest), manifest.record
        if record.days:
            days = np.arange(record.days, dtype=np.int32) + (record.start - _EPOCH).days
            for path in ("time", "stations/time"):
                access.write(path, ..., days)
        if record.checkpoints:
            day, position = max(record.checkpoints.items())
            for path in ("state/checkpoint", "state/stations/checkpoint"):
                access.write(path, position, np.array((day - _EPOCH).days, np.int32))
        access.check_token()
        self.files.put(ROOT, _encoded(manifest.root()))
        self.tidy(manifest)

    def tidy(self, manifest: Manifest) -> None:
        """Finish a commit: bring each child's own metadata up to date, and drop unlisted checkpoints."""
        for path, document in manifest.children().items():
            if self.files.get(f"{path}/{ROOT}") != (content := _encoded(document)):
                self.files.put(f"{path}/{ROOT}", content)
        kept = {str(position) for position in manifest.record.checkpoints.values()}
        for path, document in manifest.arrays.items():
            if document["dimension_names"][:1] == ["checkpoint"] and len(document["shape"]) > 1:
                for position in set(self.files.names(f"{path}/c")) - kept:
                    self.files.delete(f"{path}/c/{position}")


@contextmanager
def locked(files: Files) -> Iterator[Writer]:
    """Hold the store's lock. The operating system releases it when the process ends, however it ends."""
    lock = FileLock(files.path / WRITER_FOLDER / "lock", timeout=0)
    try:
        (files.path / WRITER_FOLDER).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise TryLater(f"Another run is writing {files.location}. Try again when it has finished.") from None
    except OSError as error:
        raise InputError(f"{files.location} cannot be written: {error.strerror}. Change output.store.") from error
    try:
        yield Writer(files)
    finally:
        lock.release()


def recent_checkpoints(record: Record, lookback_days: int) -> Mapping[date, int]:
    """Keep what can restart any day of the lookback, and the last checkpoint of each water year."""
    days = sorted(record.checkpoints)
    horizon = record.next_day - timedelta(days=lookback_days + 1)
    kept = {day for day in days if day > horizon} | set([day for day in days if day <= horizon][-1:])
    kept |= set({winter_of(day, record.southern): day for day in days}.values())
    return {day: record.checkpoints[day] for day in sorted(kept)}


def _encoded(document: Document) -> bytes:
    return json.dumps(document, allow_nan=False).encode()
