"""Synthetic maps of snow, written in the layouts that the products document."""

import gzip

import h5py
import numpy as np
import pandas as pd
import rasterio
import xarray as xr

from spatialda.grid.axes import Axes
from spatialda.observations.gridded.product import Product
from spatialda.observations.settings import Source

QUEBEC_CITY, MOSCOW, YAKUTSK = (46.81, -71.21), (55.76, 37.62), (62.03, 129.73)
SAHARA, SUMMIT = (23.1, 5.1), (72.58, -38.46)
TILE_METRES = 1111950.519667
SINUSOIDAL = "+proj=sinu +lon_0=0 +R=6371007.181 +units=m"


def product(path, axes, variable="swe", **options):
    return Product.open(Source(path=path, variable=variable, **options), axes)


def only_map(path, axes, variable="swe", **options):
    found = product(path, axes, variable, **options)
    (day,) = found.days
    return found.read(day)


def around(place, step=1e-4, size=3):
    """A small grid, whose middle cell is at a place."""
    offsets = (np.arange(size) - size // 2) * step
    return Axes(place[0] + offsets, place[1] + offsets)


def value_at(path, place, variable="swe", **options):
    return only_map(path, around(place), variable, **options)[1, 1]


def lat_lon_maps(values, lat, lon, days=("2017-04-01",), name="swe", **attrs):
    values = np.broadcast_to(values, (len(days), len(lat), len(lon))).copy()
    coords = {"time": pd.to_datetime(list(days)), "lat": lat, "lon": lon}
    return xr.Dataset({name: (("time", "lat", "lon"), values, {"units": "mm"} | attrs)}, coords)


def write_geotiff(path, bands, crs, left, top, step, descriptions=(), units=None, **profile):
    count, height, width = bands.shape
    layout = {"count": count, "height": height, "width": width, "dtype": bands.dtype, "compress": "lzw"}
    with rasterio.open(
        path, "w", crs=crs, transform=rasterio.Affine(step, 0, left, 0, -step, top), **layout, **profile
    ) as file:
        file.write(bands)
        for band, text in enumerate(descriptions, 1):
            file.set_band_description(band, text)
        if units:
            file.units = units
    return path


def write_ims_text(path, codes, header_day="2016001", newline="\n"):
    size = len(codes)
    header = [f"Julian day of IMS data log: {header_day}", f"  Dimensions:  {size}  {size}"]
    header += ["  Dim Units:  Pixels"] * 2
    rows = [(row + ord("0")).astype(np.uint8).tobytes().decode() for row in codes]
    content = newline.join([*header, *rows, ""]).encode()
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)
    return path


def tile_structure(h, v):
    left, top = (h - 18) * TILE_METRES, (9 - v) * TILE_METRES
    return (
        f"UpperLeftPointMtrs=({left:f},{top:f})\n\t\tLowerRightMtrs=({left + TILE_METRES:f},{top - TILE_METRES:f})\n"
        "\t\tProjection=GCTP_SNSOID\n"
    )


def write_viirs(folder, codes, h, v, satellite="VNP"):
    path = folder / f"{satellite}10A1.A2020032.h{h:02}v{v:02}.002.2021001000000.h5"
    with h5py.File(path, "w") as file:
        file["HDFEOS/GRIDS/VIIRS_Grid_IMG_2D/Data Fields/NDSI_Snow_Cover"] = np.asarray(codes, np.uint8)
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(tile_structure(h, v))
    return path


def cut_short(path, share=0.6):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    return path
