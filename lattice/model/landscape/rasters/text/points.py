"""Maps listed a cell to a line, as x, y and a value, which is how GDAL's XYZ format and data frames hold them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.crs import LONGITUDE_LATITUDE
from lattice.model.landscape.grid import TOLERANCE, require_shape
from lattice.model.landscape.rasters.axes import LATITUDES, LONGITUDES, X_NAMES, Y_NAMES, Axis, are_classes, on_axes
from lattice.model.landscape.rasters.raster import Raster, from_numbers

# This many distinct pairs, each once, are no accident of a narrow map.
_SURE_LENGTH = 9
_GIVE_A_GRID = "give a grid, a line for each row, or x, y and one value for the cells of a regular grid"


def coordinate_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Where x and y are among the column names, if these head a list of points."""
    # As in "Longitude (deg)", "x_utm", "POINT_X" and "decimalLatitude".
    words = [set(re.findall(r"[^\W_]+", name.replace("decimal", ""))) for name in names]
    for across, down in ((X_NAMES, Y_NAMES), (("col", "column"), ("row",))):
        x, y = ([at for at, name in enumerate(words) if name & set(known)] for known in (across, down))
        is_alphabet = {"v", "w"} <= set(names)  # a spreadsheet's own column letters
        if len(x) == len(y) > 0 and x[0] != y[0] and not is_alphabet:
            return x[0], y[0]
    return None


def look_like_points(table: NDArray[np.float64]) -> bool:
    """Whether a table without column names lists points, and is not a map of two or three columns."""
    if table.shape[1] not in (2, 3) or len(table) < 3 or not np.isfinite(table[:, :2]).all():
        return False
    x, y = table[:, 0], table[:, 1]
    if len(np.unique(x + 1j * y)) < len(table) or (table[:, :2] == -9999).any():
        return False
    columns, rows = len(np.unique(x)), len(np.unique(y))
    is_long = len(table) >= _SURE_LENGTH
    if min(columns, rows) > 1 and columns * rows == len(table):
        return is_long or not (are_classes(table[:, :2]) or np.isin(x, y).any())
    lie_apart = abs(x.mean() - y.mean()) > 2 * (np.ptp(x) + np.ptp(y))
    return bool(lie_apart or (is_long and are_classes(table[:, 2:]))) and not (are_classes(x) or are_classes(y))


def read_points(table: NDArray[np.float64], names: Sequence[str], name: str, where: str) -> Raster:
    """The grid whose cells `table` lists. Those left out are NODATA. `name` and `where` are for messages."""
    across, down = coordinate_columns(names) or (0, 1)
    others = [at for at in range(table.shape[1]) if at not in (across, down) and (not names or names[at])]
    x, y = table[:, across], -table[:, down] if names and "row" in names[down] else table[:, down]
    lines = [_grid_lines(axis) for axis in (x, y)]
    if len(others) > 1 or lines[0] is None or lines[1] is None:
        raise ModelError(f"{where} a list of points; {_GIVE_A_GRID}")
    (x, columns), (y, rows) = lines[0], lines[1]
    require_shape((len(y), len(x)))
    if len(np.unique(rows * len(x) + columns)) < len(table):
        raise ModelError(f"{where} a list of points, of which two share a place; {_GIVE_A_GRID}")
    values = np.full((len(y), len(x)), np.nan)
    values[rows, columns] = table[:, others[0]] if others else 1
    if names and "row" in names[down]:
        return from_numbers(values[::-1])
    in_degrees = names and re.search("|".join(LONGITUDES), names[across]) and re.search(LATITUDES[0], names[down])
    return on_axes(from_numbers(values), x, y, LONGITUDE_LATITUDE if in_degrees else None, name)


def _grid_lines(positions: Axis) -> tuple[Axis, NDArray[np.intp]] | None:
    """Evenly spaced lines, of which most hold some of `positions`, and the line of each. None if there are none."""
    distinct = np.unique(positions)
    if len(distinct) < 2 or not abs(distinct).max() < 1e100:
        return None
    gaps = np.diff(distinct)
    steps = (gaps / max(gaps.min(), gaps.max() * 1e-9)).round().sum()
    if steps >= 2 * len(distinct):
        return None
    place = (positions - distinct[0]) / (distinct[-1] - distinct[0]) * steps
    if abs(place - place.round()).max() > TOLERANCE / 2:
        return None
    return np.linspace(distinct[0], distinct[-1], int(steps) + 1), place.round().astype(np.intp)
