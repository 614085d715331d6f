"""A grid of cells: how large it may be, and where it lies on the Earth."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.model.landscape.crs import Crs

MAX_SITES = 2**27
_BYTES_PER_CELL = 24
# In cells. It forgives rounded coordinates, but not a centre mistaken for a corner.
TOLERANCE = 0.25


class Extent(NamedTuple):
    """The outer edges of a map, in its own coordinates."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        return f"x {self.west:.10g} to {self.east:.10g}, y {self.south:.10g} to {self.north:.10g}"

    def overlaps(self, other: "Extent") -> bool:
        """Whether the two share any area."""
        return (
            self.west < other.east and other.west < self.east and self.south < other.north and other.south < self.north
        )

    @property
    def could_be_degrees(self) -> bool:
        """Whether the numbers are in the range of longitudes and latitudes, give or take a cell at a pole."""
        return max(-self.west, self.east) <= 361 and max(-self.south, self.north) <= 91


@dataclass(frozen=True)
class Grid:
    """Equal cells that fill `extent`, with row 0 in the north. `crs` is None where no file states it."""

    shape: tuple[int, int]
    extent: Extent
    crs: Crs | None = None

    @property
    def steps(self) -> tuple[float, float]:
        """A cell's width and height, in the grid's own units."""
        west, south, east, north = self.extent
        return (east - west) / self.shape[1], (north - south) / self.shape[0]

    @property
    def x(self) -> NDArray[np.float64]:
        """The centre of each column."""
        return self.extent.west + (np.arange(self.shape[1], dtype=float) + 0.5) * self.steps[0]

    @property
    def y(self) -> NDArray[np.float64]:
        """The centre of each row."""
        return self.extent.north - (np.arange(self.shape[0], dtype=float) + 0.5) * self.steps[1]

    @property
    def geotransform(self) -> tuple[float, float, float, float, float, float]:
        """The six numbers with which GDAL places a grid."""
        return self.extent.west, self.steps[0], 0.0, self.extent.north, 0.0, -self.steps[1]

    @property
    def in_degrees(self) -> bool:
        """Whether the grid says that it is in longitude and latitude."""
        return self.crs is not None and self.crs.in_degrees

    @property
    def side(self) -> float:
        """A cell's side in metres, or 0 if it is no square. Without a coordinate system, a unit counts as a metre."""
        width, height = self.steps
        is_square = not self.in_degrees and math.isclose(width, height, rel_tol=1e-6)
        return width * (self.crs.metres if self.crs else 1) if is_square else 0

    def lines_up_with(self, other: "Grid") -> bool:
        """Whether the two have the same cells, going by their numbers alone."""
        edges = zip(self.extent, other.extent, self.steps * 2, strict=True)
        return self.shape == other.shape and all(abs(own - its) <= TOLERANCE * step for own, its, step in edges)

    def coarsened(self, factor: int) -> "Grid":
        """The grid of blocks of `factor` cells a side. Those at the bottom and right may reach past the edge."""
        if factor == 1:
            return self
        rows, columns = (-(-side // factor) for side in self.shape)
        west, _, _, north = self.extent
        width, height = (step * factor for step in self.steps)
        return Grid((rows, columns), Extent(west, north - rows * height, west + columns * width, north), self.crs)


def require_shape(shape: tuple[int, ...], remedy: str = "crop or resample it first") -> None:
    """Refuse a shape that is no map's or is too large. Readers call this before they allocate."""
    if len(shape) != 2 or min(shape) < 1:
        raise ModelError(f"its shape is {shape}; a map has rows and columns, such as (1, 100) for a line")
    rows, columns = shape
    if rows * columns > MAX_SITES:
        raise ModelError(f"{rows}x{columns} is over the limit of {MAX_SITES:,} cells; {remedy}")
    require_memory(rows * columns * _BYTES_PER_CELL, f"a map of {rows}x{columns}", remedy)
