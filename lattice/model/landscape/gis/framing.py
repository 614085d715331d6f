"""Choosing a grid of square sites round an area."""

import math

import numpy as np

from lattice.core.errors import ModelError
from lattice.model.landscape.crs import LONGITUDE_LATITUDE, Crs
from lattice.model.landscape.gis.rings import subdivided, unbroken
from lattice.model.landscape.gis.systems import equal_area_at, project
from lattice.model.landscape.grid import MAX_SITES, Extent, Grid, require_shape
from lattice.model.landscape.shapes import Shapes

# A projection that is further than this from true lengths, as the web's Mercator is, has no metres to speak of.
_SCALE_TOLERANCE = 0.02
_SUGGESTED_SIDE = 128
_SAMPLE = 10_000


def frame(area: Shapes) -> tuple[Extent, Crs | None]:
    """A system in which lengths over `area` are true, its own if that will do, and the box round it there."""
    crs = area.crs
    if crs is None:
        return area.extent, None
    outlines = Shapes([unbroken(polygon[:1]) if crs.in_degrees else polygon[:1] for polygon in area.polygons], crs)
    corners = np.concatenate(subdivided([outer for (outer,) in outlines.polygons], outlines.extent))
    longitude, latitude = np.radians(project(corners[:: len(corners) // _SAMPLE + 1], crs, LONGITUDE_LATITUDE).T)
    # On the unit sphere there is no date line, and a pole is a point like any other.
    points = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    x, y, z = centre = (points.min(axis=1) + points.max(axis=1)) / 2
    if (centre @ points).min() <= 1e-9:
        raise ModelError(
            "it spans over half the Earth, which no flat grid can hold; crop it, or pick a part with where"
        )
    local = equal_area_at(math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y))))
    if not crs.in_degrees and _is_true_to_scale(area.extent, crs, local):
        return area.extent, crs
    return Shapes([[project(corners, crs, local)]], local).extent, local


def _is_true_to_scale(extent: Extent, crs: Crs, equal_area: Crs) -> bool:
    for corner in (extent[:2], extent[2:]):
        origin, *ends = project(np.array(corner) + np.array([[0, 0], [1, 0], [0, 1]]), crs, equal_area)
        if abs(math.sqrt(abs(np.linalg.det(ends - origin))) / crs.metres - 1) > _SCALE_TOLERANCE:
            return False
    return True


def grid_over(extent: Extent, crs: Crs | None, cell: float) -> Grid:
    """Sites of `cell` metres from the north-west corner of `extent`, if there would not be too many."""
    side = cell / (crs.metres if crs else 1)
    lengths = extent.north - extent.south, extent.east - extent.west
    rows, columns = (max(math.ceil(min(length / side, MAX_SITES**2) - 1e-6), 1) for length in lengths)
    require_shape((rows, columns), f"raise habitat.cell = {cell:g}: {suggest_cell(extent, crs)}")
    covered = Extent(extent.west, extent.north - rows * side, extent.west + columns * side, extent.north)
    if not (covered.west < covered.east < math.inf and -math.inf < covered.south < covered.north):
        raise ModelError(f"habitat.cell = {cell:g} makes no grid; {suggest_cell(extent, crs)}")
    return Grid((rows, columns), covered, crs)


def suggest_cell(extent: Extent, crs: Crs | None) -> str:
    """A round size of site that makes a grid of moderate size."""
    metres = crs.metres if crs else 1
    height, width = (max(length * metres, 1e-6) for length in (extent.north - extent.south, extent.east - extent.west))
    ideal = max(height, width) / _SUGGESTED_SIDE
    power = 10.0 ** math.floor(math.log10(ideal))
    cell = min((step * power for step in (1, 2, 5, 10)), key=lambda side: abs(math.log(side / ideal)))
    return f"habitat.cell = {cell:g} would give {math.ceil(height / cell)} x {math.ceil(width / cell)} sites"
