"""The files of a store, on a disk or at a URL. Except in scratch files, a write replaces a whole file or nothing."""

import errno
import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from spatialda.errors import InputError, SpatialdaError
from spatialda.io.locations import file_system, is_url
from spatialda.store.manifest import FORMAT_VERSION, Manifest

ROOT = "zarr.json"
WRITER_FOLDER = ".writer"
"""Holds the lock, the token, and files that are still being written."""
Finish = Callable[[], None]
"""The rest of a write, which only waits: for the disk to sync, or for the network."""


class DeletionDenied(SpatialdaError):
    """The credentials may write objects, but not delete them."""


@dataclass(frozen=True)
class Files(ABC):
    location: str

    @staticmethod
    def at(location: str) -> "Files":
        """A path is made absolute, since workers may have another working directory."""
        location = location.removeprefix("file://")
        if is_url(location):
            return RemoteFiles(location.rstrip("/"))
        return LocalFiles(str(Path(location).expanduser().absolute()))

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    def get_into(self, key: str, room: memoryview) -> bool:
        """Fill `room` with a file's bytes, and return whether there is one of that length."""
        if (content := self.get(key)) is None or len(content) != len(room):
            return False
        room[:] = content
        return True

    @abstractmethod
    def stage(self, key: str, content: bytes | memoryview, staging: str, durable: bool = True) -> Finish:
        """Begin to replace a file. On a disk it is written in the folder `staging`, which must exist."""

    def put(self, key: str, content: bytes | memoryview, staging: str, durable: bool = True) -> None:
        self.stage(key, content, staging, durable)()

    def overwrite(self, key: str, content: memoryview) -> None:
        """Give a scratch file, which nobody is reading, new content of the same length."""
        self.put(key, content, "")

    @abstractmethod
    def touch(self, key: str) -> None:
        """Make an empty file, and its folder."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]: ...

    @abstractmethod
    def delete(self, key: str) -> None:
        """Delete a file or a whole folder, if it is there. A bucket may raise `DeletionDenied`."""

    @abstractmethod
    def settle(self) -> None:
        """Wait until the root's replacement would survive a power cut."""

    def manifest(self) -> Manifest | None:
        """Return what is committed, or None where a new store may go. Anything else is refused."""
        is_vacant = set(self.names()) <= {WRITER_FOLDER} and not os.path.isfile(self.location)
        content = self.get(ROOT)  # after the listing, because a new store's root comes before its other files
        if content is None and is_vacant:
            return None
        try:
            version, manifest = _parsed(content or b"")
            if manifest:
                return manifest
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self._without_root(content) from None
        raise InputError(
            f"{self.location}/{ROOT} has store format {version}, and this spatialda reads up to {FORMAT_VERSION}. "
            "Upgrade spatialda."
        )

    def _without_root(self, content: bytes | None) -> InputError:
        if b'"reference_winters"' not in (self.get(f"state/{ROOT}") or b""):
            return InputError(f"{self.location} exists and is not a spatialda store. Choose another path.")
        fault = "is missing" if content is None else "is damaged, or another program has rewritten it"
        return InputError(
            f"{self.location}/{ROOT} {fault}. Without it this is not a spatialda store. "
            "Restore it from a copy, or delete the store and run again."
        )


@lru_cache(maxsize=4)
def _parsed(content: bytes) -> tuple[int, Manifest | None]:
    """Return a root's format, and its manifest if this release reads that. Each look at a store asks again."""
    root = json.loads(content)
    root["attributes"]["spatialda_version"]
    version = root["attributes"]["format_version"]
    return version, Manifest.from_root(root) if version <= FORMAT_VERSION else None


class LocalFiles(Files):
    """A commit touches hundreds of small files. Their paths are plain text, as `Path` would double that cost."""

    @property
    def path(self) -> Path:
        return Path(self.location)

    def get(self, key: str) -> bytes | None:
        try:
            with open(f"{self.location}/{key}", "rb", buffering=0) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise SpatialdaError(f"{self.path / key} cannot be read: {error.strerror}. Put that right.") from error

    def get_into(self, key: str, room: memoryview) -> bool:
        try:
            with (self.path / key).open("rb") as file:
                return file.readinto(room) == len(room)
        except OSError:
            return super().get_into(key, room)  # which explains it

    def stage(self, key: str, content: bytes | memoryview, staging: str, durable: bool = True) -> Finish:
        target, staged = f"{self.location}/{key}", f"{self.location}/{staging}/{uuid4().hex}.partial"
        with self._explained(), open(staged, "wb") as file:
            file.write(content)
        return partial(self._move, staged, target, durable)

    def _move(self, staged: str, target: str, durable: bool) -> None:
        with self._explained():
            if durable:
                with open(staged, "r+b", buffering=0) as file:
                    os.fsync(file.fileno())
            folder = os.path.dirname(target)
            if folder != os.path.dirname(staged) and not os.path.isdir(folder):  # a deleted staging folder must stay so
                os.makedirs(folder, exist_ok=True)
            os.replace(staged, target)

    def overwrite(self, key: str, content: memoryview) -> None:
        """In place, as finding fresh pages for a file takes the system longer than filling them."""
        with self._explained(), open(f"{self.location}/{key}", "r+b") as file:
            file.write(content)

    def touch(self, key: str) -> None:
        with self._explained():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            (self.path / key).touch()

    def names(self, key: str = "") -> list[str]:
        try:
            return os.listdir(f"{self.location}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            return []

    def delete(self, key: str) -> None:
        target = self.path / key
        shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)

    def settle(self) -> None:
        with suppress(OSError):  # Windows and some network file systems cannot sync a folder
            folder = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise SpatialdaError(
                    f"The disk that holds {self.location} is full ({error.strerror}). "
                    "Every committed day is safe. Free some space, and run again."
                ) from error
            raise SpatialdaError(
                f"{self.location} cannot be written: {error.strerror}. Put that right, and run again."
            ) from error


class RemoteFiles(Files):
    """An object store, where a put is atomic and durable by itself. Its library finds the credentials."""

    def get(self, key: str) -> bytes | None:
        with self._reaching(key) as (system, path), suppress(FileNotFoundError):
            return system.cat_file(path)
        return None

    def stage(self, key: str, content: bytes | memoryview, staging: str, durable: bool = True) -> Finish:
        return partial(self._upload, key, bytes(content))

    def _upload(self, key: str, content: bytes) -> None:
        with self._reaching(key) as (system, path):
            system.pipe_file(path, content)

    def touch(self, key: str) -> None:
        self.put(key, b"", "")

    def names(self, key: str = "") -> list[str]:
        with self._reaching(key) as (system, path), suppress(FileNotFoundError):
            return [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False)]
        return []

    def delete(self, key: str) -> None:
        if found := self._below(key):
            with self._reaching(key) as (system, _), suppress(FileNotFoundError, PermissionError):
                system.rm(found)
            if self._below(key):  # S3 refuses the keys of a batch one by one, in an answer that counts as a success
                raise DeletionDenied(f"{self.location} does not allow deleting {key}.")

    def _below(self, key: str) -> list[str]:
        with self._reaching(key) as (system, path), suppress(FileNotFoundError):
            return system.find(path)
        return []

    def settle(self) -> None:
        pass

    @contextmanager
    def _reaching(self, key: str) -> Iterator[tuple[Any, str]]:
        system, root = file_system(self.location)
        system.invalidate_cache()
        try:
            yield system, f"{root}/{key}".rstrip("/")
        except Exception as error:  # each service's library has errors of its own
            raise SpatialdaError(
                f"{self.location} cannot be reached: {error}. Check the address, the credentials and the network."
            ) from error
