"""Commands that take an input file: to see how it is understood, or to learn from it."""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialda.cli.options import Command
from spatialda.errors import InputError

if TYPE_CHECKING:
    from spatialda.observations.settings import Source
    from spatialda.observations.tables.files import NotStations

SourceSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A key of [[observations]], such as units=in. Repeatable."),
]
StationList = Annotated[str | None, typer.Option(metavar="FILE", help="Coordinates, for a file that has none.")]


def inspect(
    file: Annotated[str, typer.Argument(help="A station file, a map of snow or a forcing file. It may be a pattern.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print a station file's values, one to a row.")] = False,
    stations: StationList = None,
    assignments: SourceSettings = None,
    utc_offset: Annotated[float, typer.Option(min=-12, max=14, help="Hours by which days are ahead of UTC.")] = 0.0,
) -> None:
    """Show how a forcing or observation file is understood."""
    from spatialda.observations.tables.files import NotStations
    from spatialda.observations.tables.inspection import Inspection

    source = _source(file, stations, assignments)
    if not csv and (lines := _as_map_of_snow(source)):
        print(*lines, sep="\n")
        return
    try:
        found = Inspection.of(source, source.variable if "variable" in source.model_fields_set else None, utc_offset)
    except NotStations as refusal:
        if csv:
            raise
        print(*_as_forcing(source, refusal), sep="\n")
        return
    if csv:
        found.problems.raise_any()
        found.write_csv(sys.stdout)
    else:
        print(*found.describe(), sep="\n")
        found.problems.raise_any()


def train_density(
    file: Annotated[str, typer.Argument(help="Stations with both depth and SWE. It may be a pattern.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The network to write (JSON).")],
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Use no later value.")] = None,
    stations: StationList = None,
    assignments: SourceSettings = None,
) -> None:
    """Train a small neural network that turns snow depth into SWE."""
    from spatialda.dates import as_date
    from spatialda.observations.conversion import DensityNetwork
    from spatialda.observations.density_training import train_and_test
    from spatialda.saving import save_text

    if output.exists():
        try:
            DensityNetwork.load(str(output))
        except InputError:
            raise InputError(f"{output} exists and is not a density network. Choose another name.") from None
    network, verdict = train_and_test(_source(file, stations, assignments), as_date(until) if until else None)
    save_text(output, network.model_dump_json())
    print(f"{verdict}\nWrote {output}. Give it to a source of depths as from_depth.network.")


def _source(file: str, stations: str | None, assignments: list[str] | None) -> "Source":
    from spatialda.observations.settings import Source
    from spatialda.pipeline import parse_overrides
    from spatialda.settings import explained

    table: dict[str, Any] = {"path": file, "stations": stations}
    for key, value in parse_overrides(assignments or []).items():
        outer, _, inner = key.partition(".")
        table[outer] = {**(table.get(outer) or {}), inner: value} if inner else value
    with explained("--set"):
        return Source.model_validate(table)


def _as_map_of_snow(source: "Source") -> list[str]:
    """A reanalysis holds weather as well as snow, so it is described as both."""
    from spatialda.forcing import inspection as forcing
    from spatialda.locations import matching_files
    from spatialda.observations.gridded.inspection import describe_file

    lines = list(describe_file(matching_files(source.path, "the path")[0]) or ())
    with suppress(InputError):
        weather = list(forcing.describe_file(source.path)) if lines else []
        if any(line.startswith("Usable") for line in weather):
            lines += ["", "As forcing:", *weather]
    return lines


def _as_forcing(source: "Source", refusal: "NotStations") -> list[str]:
    """Text that names no kind of weather was meant as observations, and gets their message."""
    from spatialda.forcing.inspection import describe_file
    from spatialda.forcing.recognise import is_known

    if refusal.headers is not None:
        words = [re.split(r"[\W_]+", header) for header in refusal.headers]
        if not any(is_known("_".join(own[:count])) for own in words for count in range(1, len(own) + 1)):
            raise refusal
    return list(describe_file(source.path))


COMMANDS: list[Command] = [inspect, train_density]
