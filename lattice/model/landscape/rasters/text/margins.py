"""Telling the first row and column of a table from its cells: they may number the others, or give coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.model.landscape.rasters.axes import Axis, are_classes, counts, is_even
from lattice.model.landscape.rasters.text.lines import BLANK

# A count this long is no accident of the data.
_SURE_COUNT = 8


@dataclass(frozen=True)
class Labels:
    """Whether the first row and the first column of numbers are labels. None leaves it to be worked out."""

    header: bool | None = None
    index: bool | None = None


def has_both_margins(values: NDArray[np.float64]) -> bool:
    """Whether the first row and column label the rest, and meet in a corner that holds nothing or a filler."""
    corner, top, side = values[0, 0], values[0, 1:], values[1:, 0]
    if corner == BLANK and counts(top) and counts(side):
        return True
    if not (is_ordered(top) and is_ordered(side)):
        given = [edge[np.isfinite(edge)] for edge in (top, side)]
        lacks_one = corner == BLANK and sum(map(len, given)) == len(top) + len(side) - 1
        if (
            lacks_one
            and all(is_ordered(edge) and not are_classes(edge) for edge in given)
            and are_classes(values[1:, 1:])
        ):
            raise ModelError("a coordinate is missing from the first row or column; fill it in")
        return False
    is_regular = min(len(top), len(side)) > 2 and is_even(top) and is_even(side)
    if are_classes(top) and are_classes(side):
        return corner == BLANK and is_regular
    if not np.isfinite(corner):
        return is_regular or not np.isin(np.append(top, side), values[1:, 1:]).any()
    # A corner that continues both is a cell of a smooth slope.
    return is_regular and corner in (0, -9999, len(top)) and not (is_even(values[0]) and is_even(values[:, 0]))


def is_ordered(edge: NDArray[np.float64]) -> bool:
    """Whether `edge` only rises or only falls, as coordinates do."""
    if len(edge) < 2 or not np.isfinite(edge).all() or -9999 in edge:
        return False
    return bool((edge[1:] > edge[:-1]).all() or (edge[1:] < edge[:-1]).all())


def as_coordinates(labels: NDArray[np.float64] | None) -> Axis | None:
    """`labels`, unless they merely number the rows or columns, or name them in no order."""
    if labels is None or not is_ordered(labels) or counts(labels):
        return None
    return labels


def is_label(edge: NDArray[np.float64], rest: NDArray[np.float64], name: str, where: str, option: str) -> bool:
    """Whether the first row or column, `edge`, only labels the `rest`. `option` is the key that would say."""
    if len(edge) < 3 or not rest.size or not is_ordered(edge) or not is_even(edge):
        return False
    if not counts(edge) and (are_classes(edge) or not are_classes(rest)):
        return False
    counting = f"{where} {'counts' if counts(edge) else 'runs evenly'} from {edge[0]:g} to {edge[-1]:g}"
    keep = f"{{ file = ..., {option} = false }}"
    if len(edge) >= _SURE_COUNT or not counts(edge):
        caution(f"{name}: {counting}, so it was taken for labels; give {keep} to keep it")
        return True
    if (rest >= edge[-1]).any():
        return False
    raise ModelError(f"{counting}, so it may be labels or cells; give {keep} to keep it, or true to drop it")
