"""Polygons as their file holds them, before there is a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.crs import Crs
from lattice.model.landscape.grid import Extent

# [corner, x or y]. The last corner is the first again.
Ring = NDArray[np.float64]
# The outer ring, then the holes.
Polygon = list[Ring]

_LARGEST_COORDINATE = 1e12


@dataclass(frozen=True, eq=False)
class Shapes:
    """An area: all that lies in any of `polygons`. `crs` is None where the file does not state it."""

    polygons: Sequence[Polygon]
    crs: Crs | None

    @cached_property
    def extent(self) -> Extent:
        """The box round the polygons."""
        corners = np.concatenate([polygon[0] for polygon in self.polygons])
        return Extent(*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist())


def checked(polygons: Sequence[Polygon], crs: Crs | None) -> Shapes:
    """`polygons` with their rings closed, less those that are too short to enclose anything."""
    kept = [[_closed(ring) for ring in rings if len(ring) > 2] for rings in polygons if rings and len(rings[0]) > 2]
    if not kept:
        raise ModelError("it holds no polygons; give areas, not points or lines, which a GIS can buffer or close")
    if not all((abs(ring) < _LARGEST_COORDINATE).all() for polygon in kept for ring in polygon):
        raise ModelError("a corner has no finite coordinates; repair the polygons in a GIS")
    return Shapes(kept, crs)


def box(extent: Extent) -> Ring:
    """The ring round `extent`, with corners enough that no side is taken for a short cut over the date line."""
    west, south, east, north = extent
    x = np.linspace(west, east, 5).tolist()
    return np.array([*((at, south) for at in x), *((at, north) for at in reversed(x)), (west, south)])


def _closed(ring: Ring) -> Ring:
    return ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]])
