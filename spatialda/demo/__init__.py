"""Twin experiments: a synthetic winter with a known truth, written as ordinary input files."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from spatialda import running
from spatialda.demo import hemisphere, quebec
from spatialda.demo.outcome import write_outcome
from spatialda.errors import InputError, suggest
from spatialda.io.saving import save_text

log = logging.getLogger(__name__)

CASES: dict[str, Callable[[Path, int | None], xr.DataArray]] = {
    "quebec": quebec.write_inputs,
    "hemisphere": hemisphere.write_inputs,
}
MARKER = "SYNTHETIC.txt"
NOTICE = "The weather and the observations in this folder are synthetic. `spatialda demo` wrote them.\n"


def write_demo(case: str, folder: str | os.PathLike[str], *, workers: int | None = None) -> xr.DataArray:
    """Write the input files and the pipeline of a synthetic winter, without assimilating anything.

    Args:
        case: "quebec" or "hemisphere". The pipeline is named after it, as in `quebec.toml`.
        folder: A new or empty folder, or that of an earlier demo.
        workers: Blocks to run at once while making the truth. Default: one per core.

    Returns:
        The true SWE in mm, by day and cell.

    Example:
        >>> truth = sda.write_demo("quebec", "demo")
        >>> pipeline = sda.Pipeline.load("demo/quebec.toml")  # `sda.run(pipeline)` then tries to find that truth
    """
    folder = Path(folder)
    if case not in CASES:
        raise InputError(f'There is no demo "{case}". {suggest(case, CASES)}')
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir()) and not (folder / MARKER).exists()):
        raise InputError(f"{folder} holds other files, which the demo might replace. Name an empty folder.")
    save_text(folder / MARKER, NOTICE)
    log.info("Writing a synthetic winter to %s.", folder)
    return CASES[case](folder, workers)


def run_demo(case: str, folder: Path, workers: int | None) -> str:
    """Write the case into `folder`, run it, and return its scores as text."""
    truth, store = write_demo(case, folder, workers=workers), {"output.store": folder / f"{case}.zarr"}
    run = running.run(folder / f"{case}.toml", overrides=store, workers=workers, overwrite=True)
    return write_outcome(run, truth, folder)
