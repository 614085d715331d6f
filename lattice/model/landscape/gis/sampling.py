"""Carrying a map onto a grid. Each site takes what lies at its centre."""

import math

import numpy as np
from numpy.typing import NDArray

from lattice.model.landscape.gis.extra import offline_gdal
from lattice.model.landscape.gis.rings import clipped, projected, unbroken
from lattice.model.landscape.gis.systems import native, project_extent
from lattice.model.landscape.grid import Extent, Grid
from lattice.model.landscape.shapes import Polygon, Shapes


def rasterise(shapes: Shapes, grid: Grid) -> NDArray[np.uint8]:
    """1 for the sites of `grid` whose centres lie in `shapes`, and 0 for the others."""
    cells = np.zeros(grid.shape, np.uint8)
    with offline_gdal("reading polygons") as rasterio:
        from rasterio.features import rasterize

        if polygons := _near(shapes, grid):
            areas = ({"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]} for rings in polygons)
            rasterize(areas, out=cells, transform=rasterio.Affine.from_gdal(*grid.geotransform))
    return cells


def overhangs(shapes: Shapes, grid: Grid) -> bool:
    """Whether `shapes` hold the centre of any site that lies just outside `grid`."""
    (rows, columns), (width, height), (west, south, east, north) = grid.shape, grid.steps, grid.extent
    wider = Grid((rows + 2, columns + 2), Extent(west - width, south - height, east + width, north + height), grid.crs)
    cells = rasterise(shapes, wider)
    return bool(cells[[0, -1]].any() or cells[:, [0, -1]].any())


def _near(shapes: Shapes, grid: Grid) -> list[Polygon]:
    """The parts of `shapes` that are near `grid`, in its coordinates. Distant ones may have no place in them."""
    if not (seen := project_extent(grid.extent, grid.crs, shapes.crs)):
        return []
    margin = 0.02 * max(seen.east - seen.west, seen.north - seen.south)
    window = Extent(seen.west - margin, seen.south - margin, seen.east + margin, seen.north + margin)
    polygons = list(shapes.polygons)
    if shapes.crs and shapes.crs.in_degrees:
        polygons = _repeated(polygons, window)
    polygons = [part for polygon in polygons if (part := clipped(polygon, window))]
    polygons = projected(polygons, window, shapes.crs, grid.crs)
    return _repeated(polygons, grid.extent) if grid.in_degrees and shapes.crs != grid.crs else polygons


def _repeated(polygons: list[Polygon], window: Extent) -> list[Polygon]:
    """Polygons in degrees, at each whole turn round the Earth that brings them within the longitudes of `window`."""
    copies = []
    for polygon in map(unbroken, polygons):
        west, east = polygon[0][:, 0].min(), polygon[0][:, 0].max()
        turns = range(math.ceil((window.west - east) / 360), math.floor((window.east - west) / 360) + 1)
        copies += [[ring + np.array([360 * turn, 0]) for ring in polygon] for turn in turns[:3]]
    return copies


def resample(cells: NDArray[np.uint8], source: Grid, grid: Grid) -> NDArray[np.uint8]:
    """The one of `cells`, which lie on `source`, under each site of `grid`; or 0 where there is none."""
    if source.crs is None or grid.crs is None or source.crs == grid.crs:
        east = grid.x - source.extent.west
        across = np.floor((east % 360 if source.in_degrees else east) / source.steps[0] + 1e-9)
        down = np.floor((source.extent.north - grid.y) / source.steps[1] + 1e-9)
        # All that lies outside falls on a border of zeros.
        rows, columns = (
            at.clip(-1, side).astype(int) + 1 for at, side in zip((down, across), cells.shape, strict=True)
        )
        sampled: NDArray[np.uint8] = np.pad(cells, 1)[np.ix_(rows, columns)]
        return sampled
    sampled = np.zeros(grid.shape, np.uint8)
    with offline_gdal("reprojecting a map") as rasterio:
        from rasterio.warp import reproject

        reproject(
            cells,
            sampled,
            src_transform=rasterio.Affine.from_gdal(*source.geotransform),
            src_crs=native(rasterio, source.crs),
            dst_transform=rasterio.Affine.from_gdal(*grid.geotransform),
            dst_crs=native(rasterio, grid.crs),
        )
    return sampled
