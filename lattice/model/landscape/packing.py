"""A map inside a model file, so that the file stands alone: a byte a cell, deflated, in base 64."""

import base64
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import finite
from lattice.core.errors import ModelError, quoted
from lattice.model.landscape.rasters.raster import Extent, Raster, require_shape
from lattice.model.language.values import parse_size

PACKED_KEYS = ("shape", "extent", "packed")


def pack(cells: NDArray[np.uint8], extent: Extent | None) -> dict[str, object]:
    """The table that `unpack` reads."""
    # Run lengths alone suit maps, and take the same time on noise as on a lake.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = deflater.compress(cells.tobytes()) + deflater.flush()
    placement = {"extent": list(extent)} if extent else {}
    return {"shape": list(cells.shape), **placement, "packed": base64.b64encode(deflated).decode()}


def unpack(table: Mapping[str, object]) -> Raster:
    """The raster in `table`. No more is inflated than its shape declares."""
    rows, columns = parse_size("shape", table.get("shape"))
    require_shape((rows, columns))
    inflater = zlib.decompressobj()
    try:
        cells = inflater.decompress(base64.b64decode(str(table["packed"])), rows * columns + 1)
    except (ValueError, zlib.error):
        cells = b""
    if len(cells) != rows * columns or not inflater.eof or inflater.unused_data:
        raise ModelError(f"the packed cells are damaged or not {rows}x{columns}; copy the model file again")
    values = np.frombuffer(cells, np.uint8).reshape(rows, columns)
    return Raster(values, np.ones(values.shape, bool), _extent(table["extent"]) if "extent" in table else None)


def _extent(edges: object) -> Extent:
    if isinstance(edges, list | tuple) and len(edges) == 4:
        extent = Extent(*(finite("extent", edge) for edge in edges))
        if extent.west < extent.east and extent.south < extent.north:
            return extent
    raise ModelError(f"extent = {quoted(edges)} must be [west, south, east, north]")
