"""Time to read real satellite files onto a grid: the first day, which locates the pixels, and each later one."""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import peak_gb, seconds
from spatialda.grid.axes import Axes
from spatialda.observations.gridded.product import Product
from spatialda.observations.settings import Source

HEMISPHERE = Axes(np.arange(20.25, 90, 0.5), np.arange(-179.75, 180, 0.5))
BASIN = Axes(np.arange(39.5, 39.7, 0.005), np.arange(-106, -105.8, 0.005))
CASES = [
    ("MODIS tile onto a 40 × 40 basin", "formats/modis/MOD10A2*", BASIN),
    ("IMS 24 km onto the 0.5° hemisphere", "hemisphere/ims/*", HEMISPHERE),
    ("IMS 4 km onto the 0.5° hemisphere", "formats/ims/*_4km_*", HEMISPHERE),
]


def measure(pattern, axes):
    start = time.perf_counter()
    product = Product.open(Source(path=pattern, variable="snow_cover"), axes)
    day = min(product.days)
    product.read(day)
    return time.perf_counter() - start, seconds(lambda: product.read(day))


def main():
    data = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")
    measure(data / "hemisphere/ims/*", BASIN)  # compiles
    for title, pattern, axes in CASES:
        first, later = measure(data / pattern, axes)
        print(f"{title}: first day {first:.2f} s, later days {1000 * later:.0f} ms, peak {peak_gb():.2f} GB")


if __name__ == "__main__":
    main()
