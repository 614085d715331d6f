"""Reading a map file of any format. Its first bytes decide, so its name and extension do not matter."""

import io
from pathlib import Path

from lattice.core.errors import ModelError
from lattice.model.files.decoding import decode
from lattice.model.files.locating import blocks, is_gzipped, read_bytes, read_start
from lattice.model.landscape.habitat import MAX_SITES
from lattice.model.landscape.rasters.arrays import read_npy, read_npy_header
from lattice.model.landscape.rasters.delimited import Labels, read_delimited
from lattice.model.landscape.rasters.esri import declared_shape, header_start, read_esri
from lattice.model.landscape.rasters.geotiff import read_geotiff
from lattice.model.landscape.rasters.images import read_png
from lattice.model.landscape.rasters.lines import find_separator, split_cells, split_lines
from lattice.model.landscape.rasters.raster import Raster

MAX_MAP_BYTES = 2**29

_PREVIEW_BYTES = 2**19
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the map alone, as CSV or .npy",
    (b"\xff\xd8\xff", b"GIF8", b"RIFF", b"%PDF"): "a picture but not a PNG; export it as PNG",
    (b"\0\0\x27\x0a", b"SQLite", b"{", b"<"): "not a grid; rasterize its shapes in a GIS first",
    (b"\x89HDF", b"CDF"): "netCDF or HDF5; open it with xarray and pass the array",
    (b"north:", b"proj:"): "a GRASS grid; export it as an ESRI ASCII grid or GeoTIFF",
}


def read_raster(path: Path, labels: Labels) -> Raster:
    """The raster in the file at `path`. `labels` apply only to delimited text."""
    start = read_start(path, _PREVIEW_BYTES)
    for signatures, verdict in _OTHER_FORMATS.items():
        if start.startswith(signatures):
            raise ModelError(f"the file is {verdict}")
    if start.startswith(b"\x89PNG"):
        raster = read_png(_content(path))
    elif start.startswith(b"\x93NUMPY"):
        read_npy_header(io.BytesIO(start))  # refuses a huge array before it is read
        raster = read_npy(_content(path))
    elif start.startswith(_TIFF):
        # By its path where possible, so that GDAL finds a world file or mask beside it.
        raster = read_geotiff(_content(path) if is_gzipped(path) else path)
    else:
        if len(start) == _PREVIEW_BYTES:
            _refuse_too_many_cells(path, start)
        lines = split_lines(decode(_content(path)).text)
        if (first := header_start(lines)) is None:
            return read_delimited(lines, labels, path.name)
        raster = read_esri(lines[first:])
    if labels != Labels():
        raise ModelError("header and index apply only to delimited text; remove them")
    return raster


def _content(path: Path) -> bytes:
    return read_bytes(path, MAX_MAP_BYTES, "crop or resample the map first")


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
