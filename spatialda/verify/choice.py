"""Deciding what a run is scored against. Observations of different kinds are never pooled."""

import os
from collections.abc import Iterable

import xarray as xr

from spatialda.errors import InputError
from spatialda.verify.pairs import Pairs, station_pairs
from spatialda.verify.reading import SCORED, Results, observation_counts, period_text

Against = str | os.PathLike[str] | xr.DataArray
ALL_YEAR = range(1, 13)


def pairs_of(
    run: Results,
    variable: str | None = None,
    against: Against | None = None,
    cells: bool = False,
    months: Iterable[int] | None = None,
) -> Pairs:
    """See `Run.scores` for the arguments."""
    months = list(ALL_YEAR if months is None else months)
    if not set(months) <= set(ALL_YEAR):
        raise InputError(f"Months are numbers from 1 to 12, not {months}.")
    counts = observation_counts(run)

    def having(status: str) -> list[str]:
        return [name for name, found in counts.items() if status in found and variable in (None, name)]

    if against is None:
        is_one_site = run.stations.sizes["station"] == 1
        against = "skipped" if is_one_site and having("skipped") and not having("withheld") else "withheld"
    if not isinstance(against, str) or against not in SCORED or not having(against):
        wanted = f"{against} {variable or ''}".strip()
        raise InputError(f"{run.store} has no {wanted} observations. {_what_there_is(counts)}")
    pairs = station_pairs(run, having(against)[0], against, cells, months)
    if pairs.table.empty:
        raise InputError(
            f"{run.store} has no {pairs.variable} to set beside {pairs.against}"
            f"{f' in the months {months}' * (len(months) < 12)}. It covers {period_text(run)}."
        )
    return pairs


def _what_there_is(counts: dict[str, dict[str, int]]) -> str:
    listed = "; ".join(
        f"{variable}: {', '.join(f'{count:,} {status}' for status, count in found.items())}"
        for variable, found in counts.items()
    )
    choices = [status for status in SCORED if any(status in found for found in counts.values())]
    return (
        f"It has {listed or 'no station observations'}. Score against {', '.join(choices)}{' or ' * bool(choices)}"
        'a gridded file with --against, or run with a source whose role is "verify".'
    )
