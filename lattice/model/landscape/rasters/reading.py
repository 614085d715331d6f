"""Reading a map file of any format. Its first bytes decide, so its name and extension do not matter."""

import io
from collections.abc import Mapping
from pathlib import Path

from lattice.core.arguments import keyword, whole
from lattice.core.errors import ModelError
from lattice.model.landscape.companions import MAX_MAP_BYTES, map_content
from lattice.model.landscape.grid import MAX_SITES
from lattice.model.landscape.rasters.arrays import read_npy, read_npy_header
from lattice.model.landscape.rasters.geotiff import TIFF, read_geotiff
from lattice.model.landscape.rasters.images import read_png
from lattice.model.landscape.rasters.netcdf import read_netcdf
from lattice.model.landscape.rasters.raster import Raster
from lattice.model.landscape.rasters.sidecars import with_sidecars
from lattice.model.landscape.rasters.text.delimited import read_delimited
from lattice.model.landscape.rasters.text.esri import declared_shape, header_start, read_esri
from lattice.model.landscape.rasters.text.lines import find_separator, split_cells, split_lines
from lattice.model.landscape.rasters.text.margins import Labels
from lattice.model.language.values import parse_number
from lattice.model.sources.decoding import decode
from lattice.model.sources.locating import blocks, read_start

# The keys of a map's table that only one format has a use for.
FORMAT_KEYS = {"header": "delimited text", "index": "delimited text", "band": "a GeoTIFF", "variable": "netCDF"}

_PREVIEW_BYTES = 2**19
_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "a workbook; save the map alone, as CSV",
    (b"\xff\xd8\xff", b"GIF8", b"RIFF", b"%PDF"): "a picture but not a PNG; export it as PNG",
    (b"<",): "XML, such as KML, GML or VRT; export it as GeoPackage or GeoTIFF",
    (b"north:", b"proj:", b"EHFA", b"DSAA", b"DSBB", b"DSRB"): "a GRASS, Erdas or Surfer grid; export it as GeoTIFF",
}


def read_raster(path: Path, options: Mapping[str, object]) -> Raster:
    """The raster in the file at `path`. `options` are the map's table, of which `FORMAT_KEYS` matter here."""
    unused = {key: options[key] for key in FORMAT_KEYS if key in options}
    raster = _read(path, unused)
    for key in unused:
        raise ModelError(f"{key} applies only to {FORMAT_KEYS[key]}; remove it")
    return raster


def _read(path: Path, options: dict[str, object]) -> Raster:
    """Each format takes its own keys out of `options`."""
    start = read_start(path, _PREVIEW_BYTES)
    for signatures, verdict in _OTHER_FORMATS.items():
        if start.startswith(signatures):
            raise ModelError(f"the file is {verdict}")
    if start.startswith(b"\x89PNG"):
        return with_sidecars(read_png(map_content(path)), path)
    if start.startswith(b"\x93NUMPY"):
        read_npy_header(io.BytesIO(start))  # refuses a huge array before it is read
        return read_npy(map_content(path))
    if start.startswith(TIFF):
        return read_geotiff(
            path, whole("band", parse_number("band", options.pop("band"))) if "band" in options else None
        )
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        variable = str(options.pop("variable")) if "variable" in options else None
        return read_netcdf(map_content(path), variable, path.name)
    if len(start) == _PREVIEW_BYTES:
        _refuse_too_many_cells(path, start)
    lines = split_lines(decode(map_content(path)).text)
    if (first := header_start(lines)) is not None:
        return with_sidecars(read_esri(lines[first:]), path)
    flags = {key: keyword(key, options.pop(key), ("true", "false")) for key in ("header", "index") if key in options}
    return read_delimited(lines, Labels(**{key: flag == "true" for key, flag in flags.items()}), path.name)


def _refuse_too_many_cells(path: Path, start: bytes) -> None:
    """Judge a long text by its `start` and its number of lines, before it is held in memory."""
    try:
        lines = split_lines(decode(start).text)[:-1]  # the last is cut short
    except ModelError:
        return  # perhaps only the cut; a real fault shows again when all is read
    if (first := header_start(lines)) is not None:
        declared_shape(lines[first:])
    elif lines and (columns := len(split_cells(lines[-1], find_separator(lines)))):
        rows = 0
        for block in blocks(path, MAX_MAP_BYTES):
            rows += block.count(b"\n")
            if rows * columns > MAX_SITES:
                raise ModelError(f"it is over the limit of {MAX_SITES:,} cells; crop or resample it first")
