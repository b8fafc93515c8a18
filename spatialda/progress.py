"""Progress on standard error: a bar for a terminal, log lines for anything else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("spatialda")

SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that adds finished work, out of `total`."""
    in_notebook = "ipykernel" in sys.modules
    with (_bar if sys.stderr.isatty() or in_notebook else _lines)(label, total) as advance:
        yield advance


@contextmanager
def _bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, force_jupyter=False, force_terminal=True)) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def _lines(label: str, total: float) -> Iterator[Callable[[float], None]]:
    done, last_line = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line >= SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("%s: %.0f %%", label, 100 * done / total)

    yield advance
