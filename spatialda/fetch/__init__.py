"""Downloading a pipeline's inputs from public services. `source.py` says how to add one.

`spatialda.fetch` names both this package and its function. So that the function wins, the top package imports it at
once, and this file imports nothing heavy. Reach the modules with `from spatialda.fetch import …`.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatialda.pipeline import Pipeline


def fetch(
    pipeline: "Pipeline | str | os.PathLike[str]",
    *,
    overrides: Mapping[str, Any] | None = None,
    dry_run: bool = False,
) -> list[Path]:
    """Download what the inputs with a `source` still lack, and return the files that are new or have changed.

    Files go to the paths that the pipeline names, for its grid and its period. Each appears whole or not at all, and
    a fetch that was stopped goes on where it was. Recent days are asked for again, since services revise them. The
    size and the progress go to the logger `spatialda`.

    Args:
        pipeline: A pipeline file, or a `Pipeline`.
        overrides: Changes keys of a pipeline file, as in `{"services.ghcn": "/data/ghcn"}`.
        dry_run: Write nothing, and return the files that would be asked for.

    Raises:
        InputError: A setting is wrong, or a service refuses the request.
        TryLater: A service is down or busy, or another fetch is at work. What did arrive is kept.

    Example:
        >>> sda.fetch("snow.toml", dry_run=True)  # none of its inputs names a `source`
        []
    """
    from spatialda.fetch.fetching import fetch_inputs
    from spatialda.pipeline import loaded

    return fetch_inputs(loaded(pipeline, overrides).resolved(), dry_run)
