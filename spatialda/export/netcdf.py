"""CF NetCDF, of maps or of station series."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spatialda.version import __version__


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding().transpose("quantile", "member", "station", "time", ..., missing_dims="ignore")
    data.attrs = {name: data.attrs[name] for name in ("Conventions", "title", "pipeline")}
    data.attrs |= {"source": f"spatialda {__version__}", "history": "Exported from the store of a run."}
    if "station" in data.dims:
        names = (
            "station",
            np.array(data.station.to_numpy().tolist(), object),
            {**data.station.attrs, "cf_role": "timeseries_id"},
        )
        data = data.drop_vars("station").assign_coords(station_name=names).assign_attrs(featureType="timeSeries")
    else:
        data = data.reset_coords(["crs", "elevation"])
        data.elevation.attrs["grid_mapping"] = "crs"
        for dim, axis in zip(data.elevation.dims, "YX", strict=True):
            data[dim].attrs["axis"] = axis
    data.time.attrs |= {"axis": "T", "units_metadata": "leap_seconds: none"}

    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in data.indexes}
    encoding["time"] |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int32"}
    for name, values in data.data_vars.items():
        if "flag_values" in values.attrs:
            values.attrs["flag_values"] = np.array(values.attrs["flag_values"], values.dtype)
        if "time" in values.dims:
            chunks = tuple(max(sizes) for sizes in values.chunks or ())
            encoding[name] = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    data.to_netcdf(path, engine="netcdf4", encoding=encoding)
