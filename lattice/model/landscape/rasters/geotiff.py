"""GeoTIFF maps, read with rasterio."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lattice.core.errors import ModelError
from lattice.model.landscape.rasters.images import from_channels
from lattice.model.landscape.rasters.raster import USUAL_NODATA, Extent, Raster, from_numbers, require_shape


def read_geotiff(source: Path | bytes) -> Raster:
    """The raster in a TIFF file of one band, or of red, green and blue."""
    try:
        import rasterio
        from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
    except ImportError:
        raise ModelError(
            "reading a GeoTIFF needs the extra `gis`; run `pip install rasterio`, or export an ASCII grid"
        ) from None
    # An absolute path and a fixed driver keep GDAL from following a name or a file to a URL.
    target = source.resolve() if isinstance(source, Path) else io.BytesIO(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(target, driver="GTiff") as dataset:
                return _read(dataset)
    except (RasterioError, CRSError, UnicodeError):
        raise ModelError("the TIFF file is truncated or damaged; export it again") from None


def _read(dataset: Any) -> Raster:
    require_shape(dataset.shape)
    extent, north_up = _placement(dataset)
    bands = [meaning.name for meaning in dataset.colorinterp if meaning.name != "alpha"]
    is_picture = bands == ["red", "green", "blue"] and dataset.dtypes[0] == "uint8"
    if not is_picture and (len(bands) != 1 or "complex" in dataset.dtypes[0]):
        raise ModelError(f"it has {len(bands)} bands of {dataset.dtypes[0]}; export one band of real numbers")
    known = dataset.dataset_mask()[north_up] != 0
    if is_picture:
        red, green, blue = (dataset.read(band)[north_up] for band in (1, 2, 3))
        return from_channels(red, green, blue, known, extent)
    numbers = from_numbers(dataset.read(1)[north_up], USUAL_NODATA if dataset.nodata is None else np.nan)
    return Raster(numbers.values, numbers.known & known, extent)


def _placement(dataset: Any) -> tuple[Extent | None, tuple[slice, slice]]:
    """The extent, and the index that puts north at the top and west on the left."""
    transform = dataset.transform
    if transform.is_identity:
        return None, np.s_[:, :]
    left, top = transform.c, transform.f
    right, bottom = left + transform.a * dataset.width, top + transform.e * dataset.height
    has_area = 0 < abs((right - left) * (top - bottom)) < np.inf
    if transform.b or transform.d or not has_area:
        raise ModelError("its grid is rotated or has no area; warp it so that north is up")
    extent = Extent(min(left, right), min(bottom, top), max(left, right), max(bottom, top))
    return extent, np.s_[:: 1 if top > bottom else -1, :: 1 if right > left else -1]
