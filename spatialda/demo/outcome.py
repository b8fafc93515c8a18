"""A twin's scores and maps."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from spatialda.results import Run
from spatialda.variables import Status


def score_text(run: Run, truth: xr.DataArray) -> str:
    stations = run.stations
    withheld = stations.swe_observed.where(stations.swe_status == Status.WITHHELD)
    lines = [f"{'SWE error, mm':<30}{'RMSE':>8}{'bias':>8}"]
    for against, data, target in (("withheld surveys", stations, withheld), ("true map", run.maps, truth)):
        for estimate, name in (("open loop", "swe_open_loop"), ("analysis", "swe")):
            error = (data[name] - target).load()
            lines.append(f"{f'{against}, {estimate}':<30}{np.sqrt((error**2).mean()):>8.1f}{error.mean():>8.1f}")
    return "\n".join(lines)


def draw_maps(run: Run, truth: xr.DataArray, day: str, path: Path) -> None:
    maps, true = run.maps.sel(time=day), truth.sel(time=day)
    panels = {"Truth": true, "Open loop": maps.swe_open_loop, "Analysis": maps.swe, "Spread": maps.swe_spread}
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    figure.suptitle(f"{run.settings['title']}: SWE on {day}")
    for axes, (title, field) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        top = float((field if title == "Spread" else true).load().quantile(0.99))
        figure.colorbar(axes.pcolormesh(field.lon, field.lat, field, vmin=0, vmax=top), label="mm")
        axes.set_title(title)
    figure.savefig(path, dpi=100)
