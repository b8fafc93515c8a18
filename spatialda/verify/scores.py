"""From pairs to a table of scores, with each estimate beside the open loop."""

import calendar
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd

from spatialda.arrays import Array
from spatialda.dates import winter_of
from spatialda.errors import InputError, suggest
from spatialda.variables import VARIABLES
from spatialda.verify.metrics import INTERVALS, correlation, kling_gupta, rank_histogram, ranks
from spatialda.verify.pairs import OPEN_LOOP, OPEN_LOOP_ENSEMBLE, Pairs
from spatialda.verify.reading import SNOW_ABOVE

RESAMPLES, FEWEST_SITES, CONFIDENCE = 1000, 3, (0.025, 0.975)
_CLASS_EDGES = {"swe": (0, 1, 100, 250, 500, 1000), "snow_depth": (0, 0.01, 0.5, 1, 2, 3)}
_FRACTION_EDGES = (0, 0.25, 0.5, 0.75)


def score_table(pairs: Pairs, by: str | None = None) -> pd.DataFrame:
    """Return a row for each estimate, or for each group and estimate."""
    if by is None:
        scores = _scores(pairs, pairs.table)
    elif by in GROUPS:
        labels = GROUPS[by](pairs.table["observation"], pairs.variable)
        groups = pairs.table.groupby(labels, observed=True)
        scores = pd.concat({str(label): _scores(pairs, rows) for label, rows in groups}, names=[by])
    else:
        raise InputError(f'Scores cannot be grouped by "{by}". {suggest(by, GROUPS)}')
    units = VARIABLES[pairs.variable].units
    scores.attrs = {"variable": pairs.variable, "units": units, "against": pairs.against, "notes": list(pairs.notes)}
    scores.attrs["caveat"] = pairs.caveat
    return scores


def rank_histograms(pairs: Pairs) -> dict[str, Array]:
    """Return the histogram of each estimate that has members."""
    ranked = {name: pairs.table[name] for name in pairs.estimates if "rank_low" in pairs.table[name]}
    return {name: rank_histogram(t.rank_low.to_numpy(), t.rank_high.to_numpy()) for name, t in ranked.items()}


def _scores(pairs: Pairs, table: pd.DataFrame) -> pd.DataFrame:
    observed = table["observation", "value"].to_numpy(float)
    sites = _Sites(table["observation", "site"])

    def term(estimate: str, name: str) -> Array:
        return table[estimate, name].to_numpy(float) if (estimate, name) in table else np.full(len(table), np.nan)

    open_loop_rmse = np.sqrt(sites.means((term(OPEN_LOOP, "mean") - observed) ** 2))
    open_loop_crps = sites.means(term(OPEN_LOOP_ENSEMBLE, "crps"))
    snow, observed_ranks = SNOW_ABOVE.get(pairs.variable), ranks(observed)
    rows = {}
    for estimate in pairs.estimates:
        mean = term(estimate, "mean")
        rmse, crps = np.sqrt(sites.means((mean - observed) ** 2)), sites.means(term(estimate, "crps"))
        resampled = {
            "rmse": rmse,
            "bias": sites.means(mean - observed),
            "to_open_loop": _ratio(rmse, open_loop_rmse),
            "crps": crps,
            "crpss": 1 - _ratio(crps, open_loop_crps),
        }
        rows[estimate] = {
            "pairs": len(table),
            "sites": sites.count,
            **{name: values[0] for name, values in resampled.items()},
            "kge": kling_gupta(mean, observed),
            "pearson": correlation(mean, observed),
            "spearman": correlation(ranks(mean), observed_ranks),
            "error_to_spread": float(_ratio(rmse[0], np.sqrt(np.mean(term(estimate, "spread") ** 2)))),
            **{name: term(estimate, name).mean() for name in INTERVALS},
            "cover_accuracy": np.mean((mean > snow) == (observed > snow)) if snow else np.nan,
        }
        for name, values in resampled.items():
            rows[estimate][f"{name}_low"], rows[estimate][f"{name}_high"] = _interval(values[1:])
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate")


class _Sites:
    """A bootstrap of whole sites, since one site's errors persist from day to day."""

    def __init__(self, sites: pd.Series) -> None:
        self._index, names = pd.factorize(sites, sort=True)
        self.count = len(names)
        resamples = RESAMPLES * (self.count >= FEWEST_SITES)
        draws = np.random.default_rng(0).multinomial(self.count, np.full(self.count, 1 / self.count), resamples)
        self._times = np.vstack([np.ones(self.count), draws])
        self._pairs = self._times @ np.bincount(self._index)

    def means(self, values: Array) -> Array:
        """Return the mean over all pairs, then that of each resample."""
        return self._times @ np.bincount(self._index, values) / self._pairs


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 1e-9, below, np.nan)


def _interval(resampled: Array) -> Array:
    known = resampled[np.isfinite(resampled)]
    return np.quantile(known, CONFIDENCE) if len(known) else np.full(2, np.nan)


def _months(observations: pd.DataFrame, variable: str) -> pd.Categorical:
    first = 4 if observations.lat.mean() < 0 else 10
    names = [calendar.month_abbr[(first + step - 1) % 12 + 1] for step in range(12)]
    return pd.Categorical.from_codes((observations.date.dt.month - first) % 12, names)


def _winters(observations: pd.DataFrame, variable: str) -> pd.Series:
    southern = bool(observations.lat.mean() < 0)
    return observations.date.map({day: winter_of(day.date(), southern) for day in observations.date.unique()})


def _height_bands(observations: pd.DataFrame, variable: str) -> pd.Categorical:
    heights = observations.elevation
    low, high = heights.fillna(heights.max()).fillna(0).agg(["min", "max"])
    width = next((width for width in (100, 250, 500) if high - low <= 5 * width), 1000)
    edges = np.arange(low // width, high // width + 2) * width
    bands = pd.cut(heights, edges, right=False, labels=[f"{a:g} to {b:g} m" for a, b in pairwise(edges)])
    return pd.Categorical(bands).add_categories("unknown").fillna("unknown")


def _classes(observations: pd.DataFrame, variable: str) -> pd.Series:
    edges, units = _CLASS_EDGES.get(variable, _FRACTION_EDGES), f" {VARIABLES[variable].units}".removesuffix(" 1")
    labels = [*(f"{a:g} to {b:g}{units}" for a, b in pairwise(edges)), f"{edges[-1]:g}{units} or more"]
    return pd.cut(observations.value, [-np.inf, *edges[1:], np.inf], right=False, labels=labels)


GROUPS: dict[str, Callable[[pd.DataFrame, str], pd.Series | pd.Categorical]] = {
    "station": lambda observations, _: observations.site,
    "date": lambda observations, _: observations.date.dt.date,
    "month": _months,
    "winter": _winters,
    "height": _height_bands,
    "class": _classes,
}
"""Each returns the label of every observation."""
