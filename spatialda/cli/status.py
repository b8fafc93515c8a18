"""The command that monitors a store."""

import json
from typing import Annotated

import typer

from spatialda.cli.options import Command


def status(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store of a run.")],
    days: Annotated[int, typer.Option(min=1, help="Count observations over this many of the last days.")] = 7,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object, for monitoring.")] = False,
) -> None:
    """Say how far a store has come, and what became of recent observations."""
    from spatialda.store.status import sentences, status_of

    found = status_of(store, days)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for topic, sentence in sentences(found):
        print(f"{topic:<13} {sentence}")


COMMANDS: list[Command] = [status]
