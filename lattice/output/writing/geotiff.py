"""The map of occupancy as a GeoTIFF, for a GIS."""

from pathlib import Path

import numpy as np
import xarray as xr

from lattice.core.atomic import atomic_path
from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.model.landscape.coordinates import grid_of
from lattice.model.landscape.gis.extra import offline_gdal
from lattice.model.landscape.gis.systems import native
from lattice.model.landscape.habitat import OUTSIDE


def write_occupancy(result: xr.Dataset, path: Path) -> bool:
    """Write a band for each species, with NODATA outside the habitat. False if there is no such map to write."""
    if "occupancy" not in result or not (grid := grid_of(result)):
        return False
    shares = result["occupancy"].where(result["habitat"] != OUTSIDE).transpose("species", "row", "column")
    bands, rows, columns = shares.shape
    try:
        # In memory first, since GDAL reads commands in a path and can fail quietly on a full disk.
        with offline_gdal("writing a GeoTIFF") as rasterio, rasterio.MemoryFile() as memory:
            crs = native(rasterio, grid.crs) if grid.crs else None
            transform = rasterio.Affine.from_gdal(*grid.geotransform)
            with memory.open("GTiff", columns, rows, bands, crs, transform, "float32", np.nan, compress="lzw") as file:
                file.write(shares.to_numpy().astype(np.float32))
                file.descriptions = shares["species"].values.tolist()
            content = memory.read()
    except ModelError as error:
        caution(f"{path.name} was not written, but the result holds the same map: {error}")
        return False
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return True
