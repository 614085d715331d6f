"""Putting all of a model's maps on one grid. A model stores them so placed, and then needs neither files nor GDAL."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.model.landscape.crs import LONGITUDE_LATITUDE, Crs
from lattice.model.landscape.gis.framing import frame, grid_over, suggest_cell
from lattice.model.landscape.gis.sampling import overhangs, rasterise, resample
from lattice.model.landscape.gis.systems import project_extent
from lattice.model.landscape.grid import Extent, Grid
from lattice.model.landscape.maps import Map, Outline, blame
from lattice.model.landscape.settings import MASK, maps_of, with_maps
from lattice.model.landscape.shapes import Shapes, box

_STATE_IT = 'name it, as in { file = ..., crs = "EPSG:4326" }'


def place_maps(document: dict[str, Any]) -> dict[str, Any]:
    """`document` with each of its maps on the habitat's grid. Maps that share a grid already need nothing."""
    maps = maps_of(document)
    cell = document.get("habitat", {}).get("cell")
    if cell is None:
        grid = _grid_of_rasters([_source(given) for given in maps.values()], maps.get(MASK))
        return with_maps(document, {setting: _placed(given, grid, setting == MASK) for setting, given in maps.items()})
    setting = _leader(maps, cell)
    if not isinstance(leader := maps[setting], Map) or leader.cell != cell:
        leader = replace(_placed(leader, _grid_of_side(_source(leader), cell)), cell=cell)
    others = {name: _placed(given, leader.grid) for name, given in maps.items() if name != setting}
    return with_maps(document, {setting: leader, **others})


def shared_grid(maps: Iterable[Map]) -> Grid | None:
    """The first grid that `maps` state. If it has no coordinate system, it takes that of one with the same cells."""
    if not (grids := [given.grid for given in maps if given.grid]):
        return None
    return replace(grids[0], crs=next((its.crs for its in grids if its.crs and grids[0].lines_up_with(its)), None))


def whereabouts(given: Map) -> str:
    """Where the file of a map lies, for a message: in its own coordinates, and in degrees if those differ."""
    source = given.source or given
    if not (place := source.shapes if isinstance(source, Outline) else source.grid):
        return f"{given.name} states no place"
    text = f"{given.name} covers {place.extent} in {place.crs.name if place.crs else 'no stated coordinate system'}"
    if place.crs and not place.crs.in_degrees:
        with suppress(ModelError):
            if degrees := project_extent(place.extent, place.crs, LONGITUDE_LATITUDE):
                text += " (longitude {0:.6g} to {2:.6g}, latitude {1:.6g} to {3:.6g})".format(*degrees)
    return text


def _grid_of_rasters(sources: list[Map | Outline], mask: Map | Outline | None) -> Grid | None:
    grid = shared_grid(source for source in sources if isinstance(source, Map))
    if not grid and mask and isinstance(outline := sources[0], Outline):
        with blame(mask.name):
            advice = suggest_cell(*_frame(outline.shapes))
            raise ModelError(f"polygons need habitat.cell, a site's side in metres; {advice}")
    return grid


def _leader(maps: Mapping[str, Map | Outline], cell: float) -> str:
    """The setting whose map says what ground sites of `cell` metres are to cover."""
    for setting, given in maps.items():
        source = _source(given)
        if source.grid if isinstance(source, Map) else setting == MASK:
            return setting
    raise ModelError(
        f"habitat.cell = {cell:g} has no effect without a habitat.mask that says where it lies; "
        "remove it, or give polygons as the mask"
    )


def _grid_of_side(leader: Map | Outline, cell: float) -> Grid:
    with blame(leader.name):
        if isinstance(leader, Outline):
            extent, crs = _frame(leader.shapes, cell)
            if not crs:
                caution(f"{leader.name} states no coordinate system, so its units count as metres; or {_STATE_IT}")
            return grid_over(extent, crs, cell)
        if leader.grid and math.isclose(leader.grid.side, cell, rel_tol=1e-6):
            return leader.grid
        if not (leader.grid and leader.grid.crs):
            raise ModelError(f"it needs a coordinate system for habitat.cell = {cell:g}; {_STATE_IT}, or use coarsen")
        return grid_over(*frame(Shapes([[box(leader.grid.extent)]], leader.grid.crs)), cell)


def _frame(shapes: Shapes, cell: float = math.inf) -> tuple[Extent, Crs | None]:
    west, south, east, north = extent = shapes.extent
    if not shapes.crs and extent.could_be_degrees and 2 * cell > max(east - west, north - south):
        raise ModelError(
            f"it covers {extent}, perhaps in degrees, but states no coordinate system; {_STATE_IT}, with a habitat.cell"
        )
    return frame(shapes)


def _source(given: Map | Outline) -> Map | Outline:
    return given.source if isinstance(given, Map) and given.source else given


def _placed(given: Map | Outline, grid: Grid | None, must_fit: bool = False) -> Map:
    if isinstance(given, Map) and grid and given.grid == grid:
        return given
    source = _source(given)
    with blame(source.name):
        if isinstance(source, Map):
            return _resampled(source, grid)
        placed = _rasterised(source, grid)
        if must_fit and grid and placed.cells.any() and overhangs(source.shapes, grid):
            caution(f"{source.name} reaches past the raster that gives the grid; give habitat.cell to keep all of it")
        return placed


def _rasterised(outline: Outline, grid: Grid | None) -> Map:
    if grid is None:
        raise ModelError("polygons need a habitat.mask that says where it lies; give polygons or a GIS raster as that")
    if bool(outline.shapes.crs) != bool(grid.crs):
        silent = "it states" if grid.crs else "the grid has"
        caution(f"{outline.name}: {silent} no coordinate system, so both are taken to have the same; or {_STATE_IT}")
    advice = "a site is inside only if its centre is, so check where it lies, or lower habitat.cell"
    cells = rasterise(outline.shapes, grid)
    return Map(cells, outline.name, grid, "" if cells.any() else advice, outline)


def _resampled(raster: Map, grid: Grid | None) -> Map:
    own = raster.grid
    if own is None or grid is None:
        return raster
    if not (own.crs and grid.crs) or (own.crs == grid.crs and grid.lines_up_with(own)):
        return raster  # if it does not fit, it is refused beside the map that it differs from
    if grid.lines_up_with(own) and _is_cell_for_cell(raster.name, own, grid):
        return replace(raster, grid=grid, source=raster, cell=None)
    return Map(np.ascontiguousarray(resample(raster.cells, own, grid)), raster.name, grid, raster.advice, raster)


def _is_cell_for_cell(name: str, own: Grid, grid: Grid) -> bool:
    """Whether a map that has the grid's numbers, under another text for its system, was meant to have its cells."""
    try:
        moved = project_extent(own.extent, own.crs, grid.crs)
    except ModelError:
        return True  # there is no way to compare the two
    if not moved or not moved.overlaps(grid.extent):
        return False
    if not grid.lines_up_with(replace(own, extent=moved)):
        caution(
            f"{name} has the grid's shape and extent, so it is used cell for cell, but its coordinate system puts it "
            f"at {moved} and not {grid.extent}; export both in one system"
        )
    return True
