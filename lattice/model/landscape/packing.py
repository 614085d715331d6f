"""A map inside a model file, so that the file stands alone: a byte a cell, deflated, in base 64."""

import base64
import tomllib
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import finite
from lattice.core.errors import ModelError, quoted
from lattice.model.landscape.crs import from_wkt
from lattice.model.landscape.grid import Extent, Grid, require_shape
from lattice.model.landscape.rasters.raster import Raster
from lattice.model.language.values import parse_size

PACKED_KEYS = ("shape", "extent", "crs", "packed")


def pack(cells: NDArray[np.uint8], grid: Grid | None) -> dict[str, object]:
    """The table that `unpack` reads."""
    # Run lengths alone suit maps, and take the same time on noise as on a lake.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = deflater.compress(cells.tobytes()) + deflater.flush()
    placement: dict[str, object] = {"extent": list(grid.extent)} if grid else {}
    if grid and grid.crs:
        placement["crs"] = grid.crs.wkt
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
    crs = from_wkt(table.get("crs"))
    if "crs" in table and not (crs and "extent" in table):
        raise ModelError(f"crs = {quoted(table['crs'])} must be well-known text, beside an extent; copy the file again")
    grid = Grid((rows, columns), _extent(table["extent"]), crs) if "extent" in table else None
    return Raster(values, np.ones(values.shape, bool), grid)


def same_model(stored: str, text: str) -> bool:
    """Whether the model that was `stored` is the one in `text`, which may say more of where its maps lie.

    The first release read no coordinate systems, and the extents of fewer formats.
    """
    try:
        return stored == text or _same(tomllib.loads(stored), tomllib.loads(text))
    except tomllib.TOMLDecodeError:
        return False


def _same(stored: object, new: object) -> bool:
    if not (isinstance(stored, dict) and isinstance(new, dict)):
        return stored == new
    if "packed" in stored and "shape" in stored and "crs" not in stored:
        return all(stored.get(key) == new.get(key) for key in ("shape", "packed"))
    return list(stored) == list(new) and all(_same(stored[key], new[key]) for key in stored)


def _extent(edges: object) -> Extent:
    if isinstance(edges, list | tuple) and len(edges) == 4:
        extent = Extent(*(finite("extent", edge) for edge in edges))
        if extent.west < extent.east and extent.south < extent.north:
            return extent
    raise ModelError(f"extent = {quoted(edges)} must be [west, south, east, north]")
