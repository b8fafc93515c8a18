"""Drawing one map with matplotlib."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes as Panel
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spatialda.arrays import Array
from spatialda.view.canvas import Canvas
from spatialda.view.layers import BARE_LAND, COAST, COLOURS, SEA, Scale, station_roles

MOST_PIXELS = 1000
_GRATICULE: dict[str, Any] = {"color": COAST, "linewidth": 0.3, "alpha": 0.6}
_MARKERS = {
    "assimilated": (("used", "skipped", "rejected"), "o", "white"),
    "withheld": (("withheld",), "^", COLOURS["withheld"]),
}


def draw_map(ax: Panel, canvas: Canvas, elevation: Array, values: Array, scale: Scale) -> AxesImage:
    """Draw the sea, the snow-free land and the values, which are (row, column) of the grid."""
    land, picture = np.isfinite(canvas.picture(elevation)), canvas.picture(values)
    ground = np.where(canvas.on_grid, np.where(land, np.where(np.isnan(picture), np.nan, 1), 0), np.nan)
    snow = picture if scale.bare is None else np.where(picture < scale.bare, np.nan, picture)
    for layer, colours, limits in (
        (ground, ListedColormap([SEA, BARE_LAND]), (0, 1)),
        (snow, scale.colours, (scale.low, scale.high)),
    ):
        image = ax.imshow(
            layer, colours, clim=limits, extent=canvas.extent, aspect=canvas.aspect, interpolation="nearest"
        )
    if min(land.shape) > 1 and not land.all():
        ax.contour(land, [0.5], colors=COAST, linewidths=0.4, extent=canvas.extent, origin="upper")
    _polar_frame(ax, canvas) if canvas.polar else _square_frame(ax, canvas)
    ax.autoscale(False)
    return image


def draw_colour_bar(image: AxesImage, ax: Panel, label: str) -> None:
    """Put it beside the map, and as tall."""
    both_ways = image.get_clim()[0] < 0
    ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label=label, extend="both" if both_ways else "max")


def draw_stations(ax: Panel, canvas: Canvas, stations: xr.Dataset) -> None:
    roles, (x, y) = station_roles(stations), canvas.project(stations.lat.to_numpy(), stations.lon.to_numpy())
    size = np.clip(2500 / max(len(roles), 1), 2, 26)
    for label, (kinds, marker, colour) in _MARKERS.items():
        if (mine := np.isin(roles, kinds)).any():
            ax.scatter(x[mine], y[mine], size, colour, marker=marker, edgecolors="black", linewidths=0.4, label=label)
    if any(roles):
        ax.legend(loc="lower right", fontsize="x-small", framealpha=0.85, handletextpad=0.1)


def _square_frame(ax: Panel, canvas: Canvas) -> None:
    for axis, ends in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if canvas.axes.is_lat_lon:
            axis.set_major_formatter(FuncFormatter(partial(_degrees, ends)))
        elif canvas.axes.crs.is_projected:
            metres = canvas.axes.crs.axis_info[0].unit_conversion_factor
            axis.set_major_formatter(FuncFormatter(partial(_kilometres, metres)))
    ax.tick_params(labelsize="small")


def _polar_frame(ax: Panel, canvas: Canvas) -> None:
    ax.set_axis_off()
    lat = canvas.axes.y
    for parallel in (value for value in range(-80, 81, 20) if lat.min() < value < lat.max()):
        ax.plot(*canvas.project(np.full(361, parallel), np.arange(361.0)), **_GRATICULE)
        ax.annotate(
            _degrees("NS", parallel),
            canvas.project(np.array(parallel), np.array(-10.0)),
            fontsize="x-small",
            color=COAST,
        )
    for meridian in range(0, 360, 45):
        ax.plot(*canvas.project(np.array([lat.min(), lat.max()]), np.full(2, meridian)), **_GRATICULE)


def _kilometres(metres_per_unit: float, value: float, _tick: int) -> str:
    return f"{value * metres_per_unit / 1000:g} km"


def _degrees(ends: str, value: float, _tick: int = 0) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{ends[int(value < 0)] if value % 180 else ''}"
