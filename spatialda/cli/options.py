"""Arguments that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from spatialda.pipeline import Pipeline

Command = Callable[..., None]
PipelineFile = Annotated[Path, typer.Argument(metavar="PIPELINE", help="A pipeline file (TOML).")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as ensemble.size=100. Repeatable."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Blocks to run at once. Default: one per core.")]


def load_pipeline(path: Path, assignments: list[str] | None) -> "Pipeline":
    from spatialda.pipeline import Pipeline, parse_overrides

    return Pipeline.load(path, parse_overrides(assignments or []))
