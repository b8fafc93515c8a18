"""Commands that fit a pipeline to its observations, and write the result as a new pipeline."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialda.cli.options import Assignments, Command, PipelineFile

if TYPE_CHECKING:
    from spatialda.calibrate.calibration import Calibration
    from spatialda.calibrate.tuning import Tuning
    from spatialda.calibrate.writing import Rewrite

Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="The pipeline to write. Default: here, named after PIPELINE."),
]


def calibrate(pipeline: PipelineFile, output: Output = None, assignments: Assignments = None) -> None:
    """Fit the model's parameters to the observations. Run it again to resume."""
    from spatialda.calibrate import calibration

    rewrite = _rewrite(pipeline, assignments, output or Path(f"{pipeline.stem}-calibrated.toml"))
    state_file = rewrite.target.with_suffix(".state.json")
    _finish(rewrite, calibration.calibrate(rewrite.pipeline, state_file))
    state_file.unlink(missing_ok=True)


def tune(
    pipeline: PipelineFile,
    output: Output = None,
    assignments: Assignments = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Trials to run at once. Default: one per core.")] = None,
) -> None:
    """Choose the assimilation's settings by cross-validation among its stations."""
    from spatialda.calibrate import tuning

    rewrite = _rewrite(pipeline, assignments, output or Path(f"{pipeline.stem}-tuned.toml"))
    _finish(rewrite, tuning.tune(rewrite.pipeline, workers))


def _rewrite(pipeline: Path, assignments: list[str] | None, output: Path) -> "Rewrite":
    from spatialda.calibrate.writing import Rewrite
    from spatialda.pipeline import parse_overrides

    return Rewrite.of(pipeline, parse_overrides(assignments or []), output)


def _finish(rewrite: "Rewrite", result: "Calibration | Tuning") -> None:
    """The report comes first, so that a full disk does not lose the values."""
    print(*result.report(), sep="\n")
    rewrite.write(result.changes)
    print(f"\nWrote {rewrite.target}.")


COMMANDS: list[Command] = [calibrate, tune]
