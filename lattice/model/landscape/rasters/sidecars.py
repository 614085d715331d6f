"""The small files beside an ASCII grid or a PNG in which GIS programs keep what the format has no room for."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lattice.core.errors import ModelError
from lattice.model.landscape.companions import companion, companion_text, world_suffixes
from lattice.model.landscape.crs import from_wkt
from lattice.model.landscape.rasters.raster import Raster


def with_sidecars(raster: Raster, path: Path) -> Raster:
    """`raster`, read from `path`, with the place, NODATA and scale that the files of the same name give it."""
    notes = ElementTree.Element("PAMDataset")
    beside = companion(path, f"{path.suffix}.aux.xml")
    try:
        if beside:
            notes = ElementTree.fromstring(companion_text(beside))
        band = {entry.tag: entry.text or "" for entry in notes.iterfind("PAMRasterBand[@band='1']/*")}
        if raster.values is not raster.colours:
            raster = replace(raster, known=raster.known & (raster.values != np.float64(band.get("NoDataValue", "nan"))))
            raster = raster.scaled(float(band.get("Scale", 1)), float(band.get("Offset", 0)))
        geotransform = _six(terms.replace(",", " ")) if (terms := notes.findtext("GeoTransform")) else None
        if not (geotransform or raster.grid) and (beside := companion(path, *world_suffixes(path))):
            # A world file gives the centre of the first cell, in another order.
            width, shear_y, shear_x, height, x, y = _six(companion_text(beside).replace(",", "."))
            geotransform = x - (width + shear_x) / 2, width, shear_x, y - (height + shear_y) / 2, shear_y, height
    except ModelError:
        raise
    except (ElementTree.ParseError, ValueError):
        raise ModelError(f"{beside} beside it is damaged; export the map again, or remove that file") from None
    projection = companion(path, ".prj")
    crs = from_wkt(notes.findtext("SRS")) or (from_wkt(companion_text(projection)) if projection else None)
    if raster.grid:
        return replace(raster, grid=replace(raster.grid, crs=crs))
    return raster.placed(geotransform, crs) if geotransform else raster


def _six(text: str) -> tuple[float, ...]:
    numbers = tuple(map(float, text.split()[:6]))
    if len(numbers) < 6:
        raise ValueError(text)
    return numbers
