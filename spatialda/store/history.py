"""The run log: one line of JSON for each run, in a file for each month."""

import json
from collections.abc import Iterator

from spatialda.store.files import Files
from spatialda.store.manifest import Document

FOLDER = ".log"


def with_entry(files: Files, entry: Document) -> tuple[str, bytes]:
    """Return the key and the new content of the file for `entry`, which replaces an earlier one of its run."""
    key = f"{FOLDER}/{entry['started'][:7]}.jsonl"
    others = [other for other in _entries_in(files, key) if other["run"] != entry["run"]]
    return key, "".join(f"{json.dumps(each)}\n" for each in (*others, entry)).encode()


def newest_first(files: Files) -> Iterator[Document]:
    for name in sorted(files.names(FOLDER), reverse=True):
        if name.endswith(".jsonl"):
            yield from reversed(_entries_in(files, f"{FOLDER}/{name}"))


def _entries_in(files: Files, key: str) -> list[Document]:
    """A damaged line is dropped, since no run should stop for its log."""
    entries = []
    for line in (files.get(key) or b"").splitlines():
        try:
            entries.append(json.loads(line))
        except ValueError:
            continue
    return [entry for entry in entries if isinstance(entry, dict) and "run" in entry]
