"""Twin experiments: a synthetic winter with a known truth, written as ordinary input files."""

import logging
from pathlib import Path

from spatialda.demo import quebec
from spatialda.errors import InputError, suggest

log = logging.getLogger(__name__)

CASES = {"quebec": quebec.run}
MARKER = "SYNTHETIC.txt"
NOTICE = "The weather and the observations in this folder are synthetic. `spatialda demo` wrote them.\n"


def run_demo(case: str, folder: Path, workers: int | None) -> str:
    """Write the case into `folder`, run it, and return its scores as text."""
    if case not in CASES:
        raise InputError(f'There is no demo "{case}". {suggest(case, CASES)}')
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir()) and not (folder / MARKER).exists()):
        raise InputError(f"{folder} holds other files, which the demo might replace. Name an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).write_text(NOTICE)
    log.info("Writing a synthetic winter to %s.", folder)
    return CASES[case](folder, workers)
