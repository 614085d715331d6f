"""Placing a raster by the coordinates of its rows and columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.model.landscape.crs import Crs
from lattice.model.landscape.grid import TOLERANCE, Extent, Grid
from lattice.model.landscape.rasters.raster import Raster

LONGITUDES, LATITUDES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
X_NAMES, Y_NAMES = ("x", "easting", *LONGITUDES), ("y", "northing", *LATITUDES)

Axis = NDArray[np.float64]


def on_axes(raster: Raster, x: Axis | None, y: Axis | None, crs: Crs | None, name: str) -> Raster:
    """`raster`, whose cells have their centres at `x` and `y`, with north at the top. `name` is for warnings."""
    for axis in (x, y):
        if axis is not None and not (np.isfinite(axis).all() and len(np.unique(axis)) == len(axis)):
            raise ModelError("a coordinate is missing or repeated; give each row and column its own")
    if x is not None:
        x = _in_one_piece(x) if crs and crs.in_degrees else x
        raster, x = raster.picked(np.s_[:, np.argsort(x)]), np.sort(x)
    if y is not None:
        raster, y = raster.picked(np.argsort(-y)), np.sort(y)
    if x is None or y is None or len(x) == len(y) == 1 or (not crs and counts(x) and counts(y)):
        return raster
    if not (is_even(x) and is_even(y)):
        caution(f"{name} has unevenly spaced coordinates, so each cell is one site and the map has no place")
        return raster
    width, height = _step(x) or _step(y), _step(y) or _step(x)
    edges = x[0] - width / 2, y[0] - height / 2, x[-1] + width / 2, y[-1] + height / 2
    return replace(raster, grid=Grid((len(y), len(x)), Extent(*map(float, edges)), crs))


def is_even(axis: Axis) -> bool:
    """Whether `axis` rises or falls in equal steps, but for rounding."""
    if len(axis) < 2 or not np.isfinite(axis).all():
        return len(axis) == 1
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() < TOLERANCE / 2 * abs(_step(axis)))


def counts(cells: NDArray[Any]) -> bool:
    """Whether `cells` go 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 0 and cells[0] in (0, 1) and np.array_equal(cells, cells[0] + np.arange(len(cells)))


def are_classes(cells: NDArray[np.float64]) -> bool:
    """Whether `cells`, gaps aside, are the small whole numbers that fill most maps, and seldom are coordinates."""
    numbers = cells[np.isfinite(cells) & (cells != -9999)]
    return bool(((numbers >= 0) & (numbers <= 15) & (numbers == numbers.round())).all())


def _step(axis: Axis) -> float:
    return float(axis[-1] - axis[0]) / max(len(axis) - 1, 1)


def _in_one_piece(longitudes: Axis) -> Axis:
    """`longitudes`, continued past 180 or 360 if they jump back there."""
    ordered = np.sort(longitudes)
    if is_even(ordered):
        return longitudes
    joined = np.where(longitudes <= ordered[np.diff(ordered).argmax()], longitudes + 360, longitudes)
    return joined if is_even(np.sort(joined)) else longitudes
