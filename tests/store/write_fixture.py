"""Write the archive of this store format: `python -m tests.store.write_fixture`.

Run it once for each new format, and never for an old one. It holds synthetic inputs, a store of their first days, and
the SWE that the same release gave for the days after those.
"""

import tarfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import spatialda as sda
from spatialda.store.manifest import FORMAT_VERSION
from tests import cases

STORED, LAST = "2016-11-06", "2016-11-09"


def main():
    target = Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz").absolute()
    with TemporaryDirectory() as folder, chdir(folder):
        cases.forcing("2016-11-01", LAST).to_netcdf("forcing.nc")
        cases.elevation().to_netcdf("elevation.nc")
        cases.stations("A", 2, last=LAST).to_csv("reports.csv", index=False)
        settings = {
            "title": "A synthetic store of this format",
            "grid": {"elevation": "elevation.nc"},
            "forcing": {"path": "forcing.nc"},
            "ensemble": {"size": 8},
            "observations": [{"path": "reports.csv", "every_days": 2}],
            "method": {"name": "letkf"},
        }
        pipeline = sda.Pipeline(**settings, output={"store": "old.zarr"})
        Path("pipeline.json").write_text(pipeline.model_dump_json())
        sda.run(pipeline, until=STORED)
        sda.run(sda.Pipeline(**settings, output={"store": "whole.zarr"})).maps.swe.drop_encoding().to_netcdf("swe.nc")
        with tarfile.open(target, "x:xz") as archive:
            for name in ("forcing.nc", "elevation.nc", "reports.csv", "pipeline.json", "swe.nc", "old.zarr"):
                archive.add(name, filter=lambda member: None if "/." in member.name else member)


if __name__ == "__main__":
    main()
