"""Reading a map file of any format. Its first bytes decide, so its name and extension do not matter."""

from pathlib import Path

from lattice.core.errors import ModelError
from lattice.model.decoding import decode
from lattice.model.files import is_gzipped, read_bytes
from lattice.model.rasters.arrays import read_npy
from lattice.model.rasters.delimited import Labels, read_delimited
from lattice.model.rasters.esri import header_start, read_esri
from lattice.model.rasters.geotiff import read_geotiff
from lattice.model.rasters.images import read_png
from lattice.model.rasters.lines import split_lines
from lattice.model.rasters.raster import Raster

MAX_MAP_BYTES = 2**29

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
    content = read_bytes(path, MAX_MAP_BYTES, "crop or resample the map first")
    for signatures, verdict in _OTHER_FORMATS.items():
        if content.startswith(signatures):
            raise ModelError(f"the file is {verdict}")
    if content.startswith(b"\x89PNG"):
        raster = read_png(content)
    elif content.startswith(b"\x93NUMPY"):
        raster = read_npy(content)
    elif content.startswith(_TIFF):
        # By its path where possible, so that GDAL finds a world file or mask beside it.
        raster = read_geotiff(content if is_gzipped(path) else path)
    else:
        lines = split_lines(decode(content).text)
        del content
        if (start := header_start(lines)) is None:
            return read_delimited(lines, labels, path.name)
        raster = read_esri(lines[start:])
    if labels != Labels():
        raise ModelError("header and index apply only to delimited text; remove them")
    return raster
