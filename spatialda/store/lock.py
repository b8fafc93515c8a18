"""One writer at a time: a lock of the operating system on a disk, and a lease on an object store."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from uuid import uuid4

from filelock import FileLock, Timeout

from spatialda.errors import InputError, SpatialdaError, TryLater
from spatialda.store.files import WRITER_FOLDER, Files, LocalFiles

LOCK = f"{WRITER_FOLDER}/lock"
LEASE_SECONDS = 120


def held(files: Files) -> AbstractContextManager[None]:
    return _file_lock(files) if isinstance(files, LocalFiles) else _lease(files)


def is_held(files: Files) -> bool:
    """Whether a run is writing. It changes nothing, and needs no right to write."""
    if not isinstance(files, LocalFiles):
        return _is_live(files.get(LOCK))
    try:
        with _file_lock(files) if (files.path / LOCK).exists() else nullcontext():
            return False
    except InputError:
        return False
    except TryLater:
        return True


def busy(files: Files) -> TryLater:
    return TryLater(f"Another run is writing {files.location}. Try again when it has finished.")


@contextmanager
def _file_lock(files: LocalFiles) -> Iterator[None]:
    """The operating system releases it when the process ends, however it ends. The wait outlasts an `is_held`."""
    lock = FileLock(files.path / LOCK, timeout=0.2)
    try:
        (files.path / WRITER_FOLDER).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise busy(files) from None
    except OSError as error:
        raise InputError(f"{files.location} cannot be written: {error.strerror}. Change output.store.") from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(files: Files) -> Iterator[None]:
    """Two runs that start together may both take it. Their tokens then stop at least one of them."""
    if is_held(files):
        raise busy(files)
    owner, ended = {"run": uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}, threading.Event()

    def renew() -> None:
        files.put(LOCK, json.dumps(owner | {"until": time.time() + LEASE_SECONDS}).encode(), WRITER_FOLDER)

    def is_ours() -> bool:
        return json.loads(files.get(LOCK) or "{}").get("run") == owner["run"]

    def keep() -> None:
        while not ended.wait(LEASE_SECONDS / 4):
            with suppress(SpatialdaError):
                if is_ours():
                    renew()

    renew()
    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        ended.set()
        keeper.join()
        with suppress(SpatialdaError):
            if is_ours():
                files.delete(LOCK)


def _is_live(content: bytes | None) -> bool:
    import psutil

    lease = json.loads(content or "{}")
    if lease.get("until", 0) < time.time():
        return False
    return lease["host"] != socket.gethostname() or psutil.pid_exists(lease["pid"])
