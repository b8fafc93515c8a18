"""The time series of one station or cell, as every view draws it."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialda.verify.reading import kinds_of, observed_variables
from spatialda.view.layers import label_of


def loaded(places: xr.Dataset) -> xr.Dataset:
    """Read what `series_of` needs of some stations, at once."""
    return places.drop_dims("member", errors="ignore").load()


def variables_at(station: xr.Dataset) -> list[str]:
    """Return those that the station observes, or else SWE."""
    return [name for name in observed_variables(station) if station[f"{name}_observed"].notnull().any()] or ["swe"]


def series_of(place: xr.Dataset, variable: str) -> pd.DataFrame:
    """Return, by day, what there is of `analysis`, `open_loop`, the bands and each kind of observation.

    The bands are `low` to `high`, and within it `inner_low` to `inner_high`. `attrs` name them.
    """
    mean = place[variable].to_numpy()
    columns, bands = {"analysis": mean}, []
    if f"{variable}_open_loop" in place:
        columns["open_loop"] = place[f"{variable}_open_loop"].to_numpy()
    if f"{variable}_quantile" in place and place.sizes["quantile"] > 1:
        levels, quantiles = place["quantile"].to_numpy(), place[f"{variable}_quantile"].to_numpy()
        for step, prefix in enumerate(("", "inner_")[: len(levels) // 2]):
            columns |= {f"{prefix}low": quantiles[:, step], f"{prefix}high": quantiles[:, -1 - step]}
            bands.append(f"{100 * levels[step]:g} to {100 * levels[-1 - step]:g} %")
    elif f"{variable}_spread" in place:
        spread = place[f"{variable}_spread"].to_numpy()
        columns |= {"low": np.maximum(mean - spread, 0), "high": mean + spread}
        bands.append("± spread")
    if f"{variable}_status" in place:
        observed, kinds = place[f"{variable}_observed"].to_numpy(), kinds_of(place[f"{variable}_status"])
        columns |= {kind: np.where(mine, observed, np.nan) for kind, mine in kinds.items() if mine.any()}
    table = pd.DataFrame(columns, place.indexes["time"])
    top = 1.05 * float(np.nanmax([table.drop(columns="rejected", errors="ignore").max().max(), 0])) or 1.0
    if "rejected" in table:
        table["rejected"] = table.rejected.clip(0, top)  # a spike would flatten all the rest
    table.attrs = {"label": label_of(place[variable]), "bands": bands, "top": top}
    return table


def place_text(place: xr.Dataset) -> str:
    lat, lon, height = (float(place[name]) for name in ("lat", "lon", "elevation"))
    lon = (lon + 180) % 360 - 180
    position = f"{abs(lat):.3f}°{'NS'[lat < 0]}, {abs(lon):.3f}°{'EW'[lon < 0]}"
    return position if np.isnan(height) else f"{position}, {height:,.0f} m"
