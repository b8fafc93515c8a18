"""Commands that take a finished store."""

import json
from typing import Annotated

import typer

from spatialda.cli.options import Command
from spatialda.errors import InputError


def verify(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="One store, or several to compare.")],
    variable: Annotated[str | None, typer.Option(help="Default: the first that there is, from swe.")] = None,
    against: Annotated[
        str | None, typer.Option(help="withheld (the default), skipped, used, or a gridded file or pattern.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="station, date, month, winter, height or class.")] = None,
    months: Annotated[str | None, typer.Option(metavar="12,1,2", help="Score these months only.")] = None,
    cells: Annotated[bool, typer.Option("--cells", help="Score the map's cells that hold the stations.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with one object for each store.")] = False,
) -> None:
    """Score runs against observations that they have not seen."""
    from spatialda.results import Run
    from spatialda.verify import wording
    from spatialda.verify.choice import pairs_of
    from spatialda.verify.scores import score_table

    runs = {store: Run(store) for store in stores}
    pairs = {store: pairs_of(run, variable, against, cells, _months(months)) for store, run in runs.items()}
    if as_json:
        about = {store: {"store": store, "title": run.settings["title"]} for store, run in runs.items()}
        print(json.dumps([about[store] | wording.as_json(pairs[store], by) for store in stores], indent=2))
        return
    scores = {store: score_table(own, by) for store, own in pairs.items()}
    print(*dict.fromkeys(run.settings["title"] for run in runs.values()), sep="\n")
    print(wording.side_by_side(scores))


def _months(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f'--months takes numbers such as 12,1,2, not "{text}".') from None


COMMANDS: list[Command] = [verify]
