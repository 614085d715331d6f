"""A map as its file holds it, before its values are given a meaning."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.crs import Crs
from lattice.model.landscape.grid import Extent, Grid

# What GIS programs write for NODATA unless told otherwise. It survives export to formats with no header.
USUAL_NODATA = -9999
# In cells, over the whole map. Programs that compute a transform leave far less than this by rounding.
_NEGLIGIBLE_SHEAR = 1e-3


@dataclass(frozen=True, eq=False)
class Raster:
    """Cells with row 0 at the top.

    Attributes:
        values: Each cell's number. In a colour image without a palette this is `colours` itself.
        known: False where a cell is NODATA or transparent.
        grid: Where the map lies, if the file says.
        colours: For an image, each pixel as 0xRRGGBB.
        by_light: Whether light pixels are inside, as in a picture, and not the cells that are not zero.
        has_palette: Whether `values` are indices into a table of colours.
        stretch: What a viewer multiplies the grey levels by, where they have fewer than 8 bits.
    """

    values: NDArray[Any]
    known: NDArray[np.bool_]
    grid: Grid | None = None
    colours: NDArray[np.uint32] | None = None
    by_light: bool = False
    has_palette: bool = False
    stretch: int = 1

    def picked(self, index: Any) -> "Raster":
        """The raster with its cells in the order of `index`."""
        values = self.values[index]
        colours = values if self.colours is self.values else None if self.colours is None else self.colours[index]
        return replace(self, values=values, known=self.known[index], colours=colours)

    def placed(self, geotransform: tuple[float, ...], crs: Crs | None) -> "Raster":
        """The raster where GDAL's six numbers put it, turned so that north is at the top and west on the left."""
        (left, width, shear_x, top, shear_y, height), (rows, columns) = geotransform, self.values.shape
        right, bottom = left + width * columns, top + height * rows
        is_square = abs(shear_x * rows) <= _NEGLIGIBLE_SHEAR * abs(width)
        is_square &= abs(shear_y * columns) <= _NEGLIGIBLE_SHEAR * abs(height)
        if not is_square or not 0 < abs((right - left) * (top - bottom)) < math.inf:
            raise ModelError("its grid is rotated or has no area; warp it so that north is up")
        extent = Extent(min(left, right), min(bottom, top), max(left, right), max(bottom, top))
        north_up = np.s_[:: 1 if top > bottom else -1, :: 1 if right > left else -1]
        return replace(self.picked(north_up), grid=Grid((rows, columns), extent, crs))

    def scaled(self, scale: float, offset: float) -> "Raster":
        """The raster of the values that its stored numbers stand for."""
        if (scale, offset) == (1, 0):
            return self
        if not (math.isfinite(scale) and math.isfinite(offset) and scale):
            raise ModelError(f"its scale is {scale:g} and its offset {offset:g}; export it again without them")
        scale, offset = _as_typed(scale), _as_typed(offset)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.values.astype(float) * scale + offset
            if self.values.dtype.kind != "f":  # 3 * 0.1 - 0.3 must be 0, since all else is inside
                values = values.round(10 - math.floor(math.log10(max(abs(scale), abs(offset) * 1e-4))))
        return Raster(values, self.known & np.isfinite(values), self.grid)


def from_numbers(values: NDArray[Any], nodata: float = USUAL_NODATA, grid: Grid | None = None) -> Raster:
    """A raster in which `nodata` and whatever is not finite are unknown."""
    return Raster(values, np.isfinite(values) & (values != np.float64(nodata)), grid)


def _as_typed(number: float) -> float:
    """0.01 for the 0.009999999776 that it becomes in single precision."""
    with np.errstate(over="ignore"):
        single = np.float32(number)
    return float(str(single)) if math.isclose(single, number, rel_tol=1e-14) else number
