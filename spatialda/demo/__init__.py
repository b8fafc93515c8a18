"""Twin experiments: a synthetic winter with a known truth, written as ordinary input files."""

import logging
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from spatialda import running
from spatialda.demo import hemisphere, quebec
from spatialda.demo.outcome import conclude
from spatialda.errors import InputError, suggest

log = logging.getLogger(__name__)

CASES: dict[str, Callable[[Path, int | None], xr.DataArray]] = {
    "quebec": quebec.write_inputs,
    "hemisphere": hemisphere.write_inputs,
}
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
    truth = CASES[case](folder, workers)
    store = {"output.store": folder / f"{case}.zarr"}
    return conclude(
        running.run(folder / f"{case}.toml", overrides=store, workers=workers, overwrite=True), truth, folder
    )
