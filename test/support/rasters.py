"""Population rasters for the tests."""

import numpy as np
import rasterio
from rasterio.transform import Affine

STEP_DEG = 1 / 1200
DEGREES = Affine(STEP_DEG, 0, 8.5, 0, -STEP_DEG, 47.4)


def write_raster(name, cells, crs="EPSG:4326", transform=DEGREES, driver="GTiff", of_bands=None, **options):
    """`cells` is one band or several. `of_bands` sets such things as their `units`."""
    bands = np.array(cells, ndmin=3, dtype=options.pop("dtype", "float32"))
    count, height, width = bands.shape
    with rasterio.open(name, "w", driver, width, height, count, crs, transform, bands.dtype, **options) as raster:
        for key, values in (of_bands or {}).items():
            setattr(raster, key, values)
        raster.write(bands)


def valley(height=80, width=200):
    """A town at 47.367 N, 8.583 E, on thinly peopled ground."""
    rows, columns = np.indices((height, width))
    return 1 + np.round(20 * np.exp(-(np.hypot(rows - 40, (columns - 100) * 0.7) ** 2) / 50))
