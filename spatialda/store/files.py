"""The files of a store. Every write replaces a whole file or nothing."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from zarr.abc.store import Store
from zarr.storage import LocalStore

from spatialda.errors import InputError
from spatialda.store.manifest import FORMAT_VERSION, Manifest

ROOT = "zarr.json"
WRITER_FOLDER = ".writer"
"""Holds the lock and the token. It also marks a folder as ours before the first commit."""


@dataclass(frozen=True)
class Files:
    location: str

    @classmethod
    def at(cls, location: str) -> "Files":
        """Make the location absolute, since workers may have another working directory."""
        return cls(str(Path(location).expanduser().absolute()))

    @property
    def path(self) -> Path:
        return Path(self.location)

    def zarr_store(self) -> Store:
        return LocalStore(self.path)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, content: bytes) -> None:
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{uuid4().hex}.partial")
        partial.write_bytes(content)
        partial.replace(target)

    def names(self, key: str = "") -> list[str]:
        folder = self.path / key
        return [entry.name for entry in folder.iterdir()] if folder.is_dir() else []

    def delete(self, key: str) -> None:
        target = self.path / key
        shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)

    def manifest(self) -> Manifest | None:
        """Return what is committed, or None where a new store may go. Anything else is refused."""
        content = self.get(ROOT)
        if content is None and not self.path.is_file() and (not self.names() or WRITER_FOLDER in self.names()):
            return None
        try:
            root = json.loads(content or "")
            root["attributes"]["spatialda_version"]
            version = root["attributes"]["format_version"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.location} exists and is not a spatialda store. Choose another path.") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.location} has store format {version}, and this spatialda reads up to {FORMAT_VERSION}. "
                "Upgrade spatialda."
            )
        return Manifest.from_root(root)
