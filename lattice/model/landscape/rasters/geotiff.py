"""GeoTIFF maps, read with rasterio."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.companions import companion, companion_text, map_content, set_apart, world_suffixes
from lattice.model.landscape.crs import from_wkt, names_a_file
from lattice.model.landscape.gis.extra import offline_gdal
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.images import from_channels, pack_colours
from lattice.model.landscape.rasters.raster import USUAL_NODATA, Raster, from_numbers
from lattice.model.sources.locating import is_gzipped, read_start

TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_geotiff(path: Path, band: int | None) -> Raster:
    """The raster in `band` of a TIFF file; or in its only band, or its red, green and blue."""
    files = {"map.tif": map_content(path) if is_gzipped(path) else path, **_companions(path)}
    damaged = "the TIFF file is truncated or damaged; export it again"
    with offline_gdal("reading a GeoTIFF", damaged) as rasterio, set_apart(files) as folder:
        for name in files.keys() & {"map.tif", "map.tif.msk"}:
            with rasterio.open(folder / name, driver="GTiff") as dataset:
                # GDAL would open this, wherever it is, when asked for the mask.
                if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                    raise ModelError("it refers to another file for its overviews; export it again without them")
        with rasterio.open(folder / "map.tif", driver="GTiff") as dataset:
            require_shape(dataset.shape)
            raster = _cells(dataset, band)
            if dataset.transform.is_identity:
                return raster
            return raster.placed(dataset.transform.to_gdal(), from_wkt(dataset.crs and dataset.crs.to_wkt()))


def _companions(path: Path) -> dict[str, Path]:
    found = {
        "map.tfw": companion(path, *world_suffixes(path)),
        "map.tab": companion(path, ".tab"),
        "map.tif.aux.xml": (notes := companion(path, f"{path.suffix}.aux.xml")),
        "map.tif.msk": (mask := companion(path, f"{path.suffix}.msk")),
    }
    if mask and not read_start(mask, 4).startswith(TIFF):
        raise ModelError(f"{mask.name} beside it is not a TIFF mask; remove that file")
    if notes and names_a_file(companion_text(notes)):
        raise ModelError(f"{notes.name} beside it refers to another file; remove it")
    return {name: file for name, file in found.items() if file}


def _cells(dataset: Any, band: int | None) -> Raster:
    meanings = dict(enumerate((meaning.name for meaning in dataset.colorinterp), start=1))
    bands = [index for index, meaning in meanings.items() if meaning != "alpha"]
    # GDAL's mask heeds one of a mask band, NODATA and alpha, and alpha only in some types. A file may have all three.
    opaque = np.ones(dataset.shape, bool)
    for alpha in meanings.keys() - bands:
        opaque &= dataset.read(alpha) > 0
    if band is None and [meanings[at] for at in bands] == ["red", "green", "blue"] and dataset.dtypes[0] == "uint8":
        channels = dataset.read(bands)
        opaque &= dataset.read_masks(bands).any(axis=0)
        if dataset.nodata is not None:
            opaque &= (channels != dataset.nodata).any(axis=0)
        return from_channels(channels[0], channels[1], channels[2], opaque)
    if "complex" in dataset.dtypes[0] or not bands:
        raise ModelError(f"it has {len(bands)} bands of {dataset.dtypes[0]}; export one band of real numbers")
    if len(bands) > 1 if band is None else band not in meanings:
        raise ModelError(f"it has {dataset.count} bands; pick one with {{ file = ..., band = {bands[0]} }}")
    band = band or bands[0]
    nodata = dataset.nodatavals[band - 1]
    raster = from_numbers(dataset.read(band), USUAL_NODATA if nodata is None else nodata)
    raster = replace(raster, known=raster.known & opaque & (dataset.read_masks(band) != 0))
    if meanings[band] == "palette" and raster.values.dtype.kind == "u":
        raster = _with_palette(raster, dataset.colormap(band))
    return raster.scaled(dataset.scales[band - 1], dataset.offsets[band - 1])


def _with_palette(raster: Raster, palette: dict[int, tuple[int, ...]]) -> Raster:
    red, green, blue, alpha = np.array(list(palette.values()), np.uint8).T
    colours = pack_colours(red, green, blue).take(raster.values, mode="clip")
    opaque: NDArray[np.bool_] = (alpha > 0).take(raster.values, mode="clip")
    return replace(raster, known=raster.known & opaque, colours=colours, has_palette=True)
