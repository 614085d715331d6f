"""A map as its file holds it, before its values are given a meaning."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.model.landscape.habitat import MAX_SITES

# What GIS programs write for NODATA unless told otherwise. It survives export to formats with no header.
USUAL_NODATA = -9999
_BYTES_PER_CELL = 24


class Extent(NamedTuple):
    """The outer edges of a map, in its own coordinates."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        return f"x {self.west:.10g} to {self.east:.10g}, y {self.south:.10g} to {self.north:.10g}"


@dataclass(frozen=True, eq=False)
class Raster:
    """Cells with row 0 at the top.

    Attributes:
        values: Each cell's number. In a colour image without a palette this is `colours` itself.
        known: False where a cell is NODATA or transparent.
        extent: Where the map lies, if the file says.
        colours: For an image, each pixel as 0xRRGGBB.
    """

    values: NDArray[Any]
    known: NDArray[np.bool_]
    extent: Extent | None = None
    colours: NDArray[np.uint32] | None = None


def from_numbers(values: NDArray[Any], nodata: float = USUAL_NODATA, extent: Extent | None = None) -> Raster:
    """A raster in which `nodata` and whatever is not finite are unknown."""
    return Raster(values, np.isfinite(values) & (values != np.float64(nodata)), extent)


def require_shape(shape: tuple[int, ...]) -> None:
    """Refuse a shape that is no map's or is too large. Readers call this before they allocate."""
    if len(shape) != 2 or min(shape) < 1:
        raise ModelError(f"its shape is {shape}; a map has rows and columns, such as (1, 100) for a line")
    rows, columns = shape
    remedy = "crop or resample it first"
    if rows * columns > MAX_SITES:
        raise ModelError(f"{rows}x{columns} is over the limit of {MAX_SITES:,} cells; {remedy}")
    require_memory(rows * columns * _BYTES_PER_CELL, f"a map of {rows}x{columns}", remedy)
