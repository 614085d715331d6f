"""Warnings about cells that count as inside by the rules, but were probably not meant to."""

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.model.landscape.rasters.raster import Raster

# What programs commonly write for a gap, besides the extremes of a float.
_GAP_MARKS = (-999, -9999, -99999, -999999, -32767, -32768, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
_EXTREME = 1e20
_MANY_CLASSES = 32
_SAMPLE = 2**16


def warn_of_gaps(raster: Raster, inside: NDArray[np.bool_], name: str) -> None:
    """Warn if some cells that are `inside` hold a mark for NODATA which the file does not declare."""
    if raster.values.itemsize == 1 or not inside.any():
        return
    for extreme, key in ((np.min, "above"), (np.max, "below")):
        mark = extreme(raster.values, where=inside, initial=raster.values.flat[inside.argmax()])
        if _is_gap_mark(float(mark)):
            caution(
                f"{name}: {np.count_nonzero(inside & (raster.values == mark)):,} cells hold {mark:.10g} and count as "
                f"inside, but that looks like NODATA; declare it in the file, or give {{ file = ..., {key} = ... }}"
            )
            return


def warn_of_measurements(raster: Raster, name: str) -> None:
    """Warn if the values look like heights or depths, of which hardly any is exactly zero."""
    sample = np.s_[:: max(raster.values.size // _SAMPLE, 1) | 1]
    distinct = np.unique(raster.values.flat[sample][raster.known.flat[sample]]).astype(float)
    distinct = distinct[[not _is_gap_mark(value) for value in distinct.tolist()]]
    if len(distinct) < 3:
        return
    is_all_inside = 0 not in distinct and raster.known.all()
    if len(distinct) > _MANY_CLASSES or distinct[0] < 0 or distinct[0] > 255 or (distinct % 1).any() or is_all_inside:
        caution(
            f"{name} holds values from {distinct[0]:g} to {distinct[-1]:g}, and every cell that is not 0 counts as "
            "inside; to cut it at a level, give { file = ..., above = 0 } or below, or pick classes with values"
        )


def warn_of_palette(raster: Raster, light: NDArray[np.bool_], name: str) -> None:
    """Warn that a palette's `light` colours and its indices above 0 mark different cells."""
    by_colour = np.unique(raster.values[light]).tolist()
    by_index = [index for index in np.unique(raster.values[raster.known]).tolist() if index]
    used, other = ("light colours", by_colour), ("indices above 0", by_index)
    used, other = (used, other) if raster.by_light else (other, used)
    caution(
        f"{name} has a palette, and its {used[0]} count as inside, not its {other[0]}; to choose, give "
        f"{{ file = ..., values = {_listed(used[1])} }} for the first or values = {_listed(other[1])} for the second"
    )


def _is_gap_mark(value: float) -> bool:
    return abs(value) >= _EXTREME or value in _GAP_MARKS or -10000 < value < -9999


def _listed(indices: list[int]) -> str:
    return str(indices) if len(indices) <= 12 else f"{str(indices[:12])[:-1]}, ...]"
