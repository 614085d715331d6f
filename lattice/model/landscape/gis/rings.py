"""Preparing rings for another projection, in which straight sides bend and the date line may not exist."""

import numpy as np

from lattice.core.memory import require_memory
from lattice.model.landscape.crs import Crs
from lattice.model.landscape.gis.systems import project
from lattice.model.landscape.grid import Extent
from lattice.model.landscape.shapes import Polygon, Ring

# Sides are cut to this share of the map's width. Across 1,000 km, a piece then strays from its curve by under 1 m.
_PIECE = 1 / 500
_BYTES_PER_CORNER = 200


def unbroken(polygon: Polygon) -> Polygon:
    """A polygon in degrees, with its longitudes continued past 180 where its sides cross the date line."""
    outer, *holes = map(_unbroken_ring, polygon)
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    return [outer, *(hole + np.array([360 * round((middle - hole[:, 0].mean()) / 360), 0]) for hole in holes)]


def _unbroken_ring(ring: Ring) -> Ring:
    jumps = np.diff(ring[:, 0])
    # A side takes the short way round, unless it runs from edge to edge of the world, as along a polar cap.
    turns = np.where((abs(jumps) > 180) & (abs(abs(jumps) - 360) > 1e-6), -np.round(jumps / 360), 0)
    if not turns.any():
        return ring
    ring = np.column_stack([ring[:, 0] + 360 * np.append(0, turns.cumsum()), ring[:, 1]])
    if turns.sum():  # it goes round a pole
        pole = np.copysign(90, ring[:, 1].mean())
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
    return ring


def clipped(polygon: Polygon, window: Extent) -> Polygon:
    """What lies of `polygon` in `window`, by the method of Sutherland and Hodgman. It is empty if nothing does."""
    rings = []
    for ring in polygon:
        for axis, edge, inward in zip((0, 1, 0, 1), window, (1, 1, -1, -1), strict=True):
            ring = _cut(ring, axis, edge, inward)
        if len(ring) > 3:
            rings.append(ring)
        elif not rings:
            break
    return rings


def _cut(ring: Ring, axis: int, edge: float, inward: int) -> Ring:
    depth = (ring[:, axis] - edge) * inward
    kept = depth >= 0
    if kept.all() or not kept.any():
        return ring[kept]
    sides = np.flatnonzero(kept[:-1] != kept[1:])
    share = depth[sides] / (depth[sides] - depth[sides + 1])
    crossings = ring[sides] + share[:, None] * (ring[sides + 1] - ring[sides])
    corners = np.insert(ring, sides + 1, crossings, axis=0)[np.insert(kept, sides + 1, True)]
    return np.vstack([corners, corners[:1]])


def projected(polygons: list[Polygon], span: Extent, source: Crs | None, target: Crs | None) -> list[Polygon]:
    """`polygons`, which lie within `span`, in the system `target`."""
    if source is None or target is None or source == target or not polygons:
        return polygons
    rings = subdivided([ring for polygon in polygons for ring in polygon], span)
    ends = np.cumsum([len(ring) for ring in rings])
    moved = iter(np.split(project(np.concatenate(rings), source, target), ends[:-1]))
    return [[next(moved) for _ in polygon] for polygon in polygons]


def subdivided(rings: list[Ring], span: Extent) -> list[Ring]:
    """`rings`, which lie within `span`, with further corners along their longer sides."""
    longest = _PIECE * max(span.east - span.west, span.north - span.south, 1e-9)
    pieces = (abs(np.diff(ring, axis=0)).max(axis=1) // longest + 1 for ring in rings)
    places = [np.append(0, counts.cumsum()) for counts in pieces]
    corners = sum(int(old[-1]) for old in places)
    require_memory(corners * _BYTES_PER_CORNER, f"projecting {corners:,} corners", "simplify the polygons in a GIS")
    return [
        np.column_stack([np.interp(np.arange(old[-1] + 1), old, values) for values in ring.T])
        for ring, old in zip(rings, places, strict=True)
    ]
