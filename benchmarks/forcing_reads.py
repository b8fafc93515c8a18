"""The cost of forcing: Colorado's daily grids, Mammoth's hourly downscaling, and opening synthetic daily files."""

import shutil
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import xarray as xr

from spatialda.forcing.settings import ForcingSettings
from spatialda.forcing.weather import Forcing, Needs
from spatialda.grid.settings import GridSettings

DATA = Path(__file__).parents[2] / "shared" / "data"
DAILY = Needs(("precipitation", "temperature_min", "temperature_max"))
HOURLY = Needs(
    ("temperature", "precipitation", "shortwave", "longwave", "humidity", "wind_speed", "pressure"), steps_per_day=24
)


def cpu_seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def winter_seconds(forcing, grid, days):
    """Read as a run does: every block, 32 days at a time."""
    blocks, windows = grid.blocks(64), [days[first : first + 32] for first in range(0, len(days), 32)]
    forcing.read(blocks[0].places, [max(forcing.days())])
    return cpu_seconds(lambda: [forcing.only(w).read(b.places, w) and None for w in windows for b in blocks])


def opening_seconds(count):
    """Only the newest files are real, since no other is opened."""
    folder, days = Path(tempfile.mkdtemp()), (np.datetime64("2020-01-01") - np.arange(count)).tolist()
    with xr.open_dataset(DATA / "colorado" / "forcing" / "wy2016.nc") as source:
        for day in days[:2]:
            source.isel(time=[0]).assign_coords(time=[np.datetime64(day)]).to_netcdf(folder / f"{day}.nc")
    for day in days[2:]:
        (folder / f"{day}.nc").touch()
    seconds = cpu_seconds(lambda: Forcing.open(ForcingSettings(path=folder / "%Y-%m-%d.nc"), DAILY).days())
    shutil.rmtree(folder)
    return seconds


def main():
    forcing = Forcing.open(ForcingSettings(path=DATA / "colorado" / "forcing" / "*.nc"), DAILY)
    days = sorted(day for day in forcing.days() if date(2015, 10, 1) <= day < date(2016, 10, 1))
    grid = GridSettings(elevation=DATA / "colorado" / "elevation.nc").build()
    print(f"Colorado, one winter: {winter_seconds(forcing, grid, days):.2f} s")

    forcing = Forcing.open(ForcingSettings(path=DATA / "mammoth" / "forcing.nc"), HOURLY)
    grid, days = GridSettings(elevation=DATA / "mammoth" / "elevation.tif").build(), sorted(forcing.days())
    seconds, steps = winter_seconds(forcing, grid, days), grid.land.sum() * 24 * len(days)
    print(f"Mammoth, {grid.land.sum()} cells: {seconds:.1f} s, {seconds / steps * 1e9:.0f} ns a cell and hour")
    for count in (7, 3653):
        print(f"Opening {count} dated files: {opening_seconds(count):.2f} s")


if __name__ == "__main__":
    main()
