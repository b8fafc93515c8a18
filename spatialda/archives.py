"""Opening ZIP archives. Each reader sets its own limit on what one may unpack to."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import BinaryIO
from zipfile import BadZipFile, ZipFile, ZipInfo

from spatialda.errors import InputError, damaged


@contextmanager
def opened_zip(file: str | BinaryIO, origin: str) -> Iterator[ZipFile]:
    """Damage, also that which shows only when a member is read, becomes an error that names the archive."""
    try:
        with ZipFile(file) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{origin} has a password. Unpack it first.")
            yield archive
    except (BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise damaged(origin, error) from error


def visible_files(archive: ZipFile) -> list[ZipInfo]:
    """Return the files in the order of their names, without the hidden ones that macOS adds."""
    files = sorted((member for member in archive.infolist() if not member.is_dir()), key=lambda file: file.filename)
    return [file for file in files if not _is_hidden(PurePosixPath(file.filename))]


def _is_hidden(path: PurePosixPath) -> bool:
    return path.name.startswith(".") or "__MACOSX" in path.parts
