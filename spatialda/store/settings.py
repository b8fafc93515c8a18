"""The `[output]` table."""

import os
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from spatialda.settings import Settings


class OutputSettings(Settings):
    """What is written, and where."""

    store: Annotated[str, BeforeValidator(lambda x: os.fspath(x) if isinstance(x, os.PathLike) else x)] = Field(
        "spatialda.zarr", min_length=1
    )
    """The Zarr store, relative to the working directory, or a URL such as `s3://bucket/snow.zarr`.
    Default: named after the pipeline file."""
    quantiles: Annotated[
        tuple[Annotated[float, Field(gt=0, lt=1)], ...], AfterValidator(lambda levels: tuple(sorted(set(levels))))
    ] = Field((0.05, 0.25, 0.5, 0.75, 0.95), min_length=1)
    """The levels of `swe_quantile`."""
    keep_checkpoints: Literal["recent", "all"] = "recent"
    """`recent` keeps what `period.lookback_days` needs, and the last of each water year. `all` keeps
    one for every 32 days and one for the end of every run."""
