"""Real processes that start at once, because they are forked from one that has the package loaded."""

import multiprocessing
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from spatialda.cli import main

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.store.warm"])


def start(arguments, errors=os.devnull, prepare=None):
    """Run the command line in a new process, after `prepare()`."""
    process = FORKS.Process(target=_command, args=([str(each) for each in arguments], str(errors), prepare))
    process.start()
    return process


def finish(process):
    process.join(300)
    if process.is_alive():
        process.kill()
    return process.exitcode


def warm_up():
    """Load the kernels of the small case. A run's threads are idle afterwards, and a fork starts its own."""
    import dask.threaded

    from tests.cases import Case

    with TemporaryDirectory() as folder:
        Case.write(Path(folder)).run(until="2016-11-05")
    dask.threaded.pools.clear()


def _command(arguments, errors, prepare):
    os.fsync = lambda _: None
    with open(errors, "w") as sys.stderr:
        if prepare:
            prepare()
        main(arguments)
