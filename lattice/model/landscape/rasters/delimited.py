"""Maps saved from a spreadsheet or a data frame: a line for each row, perhaps under a title and labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.model.landscape.rasters.lines import BLANK, Line, find_separator, parse_cell, parse_row, split_cells
from lattice.model.landscape.rasters.raster import Raster, from_numbers, require_shape

# A count this long is no accident of the data.
_SURE_COUNT = 8
_SEARCHED_LINES = 1000
_COORDINATES = ({"x", "y"}, {"lon", "lat"}, {"longitude", "latitude"}, {"row", "col"}, {"row", "column"})


@dataclass(frozen=True)
class Labels:
    """Whether the first row and the first column of numbers are labels. None leaves it to be worked out."""

    header: bool | None = None
    index: bool | None = None


def read_delimited(lines: Sequence[Line], labels: Labels, name: str) -> Raster:
    """The raster in `lines`. Empty cells are NODATA. `name` is for warnings."""
    if lines and re.fullmatch(r'"?sep=.?"?', lines[0].text.strip(" "), re.IGNORECASE):  # Excel's own note
        lines = lines[1:]
    if not lines:
        raise ModelError("it holds no values; save the map in it")
    separator = find_separator(lines)
    width = len(split_cells(lines[-1], separator))
    # Row names in words, if there are any, fill one column that is never parsed.
    skip = int(width > 1 and all(_starts_with_word(line, separator) for line in lines[-2:]))
    start = _first_row(lines, separator, skip, width)
    heading = next((line for line in reversed(lines[:start]) if line.has_values), None)
    names = _column_names(heading, separator, width) if heading else []

    body = lines[start if heading else 0 :]
    values = _read_rows(body, separator, skip)
    rows, columns = _filled_block(values, body)
    if len(names) == width and all(names):  # a named column is part of the map, even if it is empty
        columns = slice(None)
    values = values[rows, columns]

    if names:
        labels = replace(labels, header=False)
        # Above its row numbers pandas leaves an empty corner. R leaves the corner out, and quotes them.
        has_corner = not names[0] if len(names) == width else re.match(r'"[0-9]+"\s*+[^"]', lines[-1].text)
        if has_corner and len(names) <= values.shape[1] and _counts(values[:, 0]):
            labels = replace(labels, index=labels.index is not False)
    elif values[0, 0] == BLANK and _counts(values[0, 1:]) and _counts(values[1:, 0]):
        labels = Labels(labels.header is not False, labels.index is not False)
    if skip:
        labels = replace(labels, index=False)
    values = _without_labels(values, labels, name, body[rows][0].number)
    require_shape(values.shape)
    return from_numbers(values)


def _column_names(heading: Line, separator: str | None, width: int) -> list[str]:
    """The names in `heading`, or none if it is a title."""
    names = [cell.strip().lower() for cell in split_cells(heading, separator)]
    if len(names) <= 4 and any(pair <= set(names) for pair in _COORDINATES):
        raise ModelError(f"line {heading.number} heads a list of points; give a grid, a line for each row")
    return names if len(names) in (width - 1, width) and sum(map(bool, names)) > 1 else []


def _without_labels(values: NDArray[np.float64], labels: Labels, name: str, line: int) -> NDArray[np.float64]:
    header, index = labels.header, labels.index
    if header is None:
        header = _is_label(values[0], values[1:], name, f"line {line}", "header")
    values = values[header:]
    if index is None:
        index = _is_label(values[:, 0], values[:, 1:], name, "the first column", "index")
    return values[:, index:]


def _starts_with_word(line: Line, separator: str | None) -> bool:
    return any(parse_cell(cell) is None for cell in split_cells(line, separator)[:1])


def _first_row(lines: Sequence[Line], separator: str | None, skip: int, width: int) -> int:
    """The index of the first line below the titles and column names."""
    for index, line in enumerate(lines[:_SEARCHED_LINES]):
        if line.has_values and not _is_heading(line, separator, skip, width):
            return index
    raise ModelError(
        f"lines {lines[0].number} to {line.number} hold no row of numbers; give a grid, a line for each row"
    )


def _is_heading(line: Line, separator: str | None, skip: int, width: int) -> bool:
    """A row with a slip of the finger in it must not pass for a title, so that the slip is reported."""
    cells = split_cells(line, separator)
    parsed = [parse_cell(cell) for cell in cells if cell.strip()]
    numbers = [number for number in parsed if number is not None]
    if len(numbers) == len(parsed):
        return bool(skip) and not cells[0].strip()
    if not re.search(r"[^\W\d]|[-=_*]{3}", line.text):
        return False
    words = [cell.strip() for cell in cells if parse_cell(cell) is None]
    if len(cells) == width and 2 * len(set(words)) <= len(words):  # a mark such as x, used in place of 0
        return False
    if len(parsed) - len(numbers) - skip > len(numbers) or not numbers:
        return True
    is_short = len(parsed) < width and (len(cells) != width or not cells[-1].strip())
    names_a_count = len(numbers) > 2 and _counts(np.array(numbers)) and len(cells[0].strip()) > 1
    return parsed[0] is None and (names_a_count or (not skip and (is_short or len(cells) > width)))


def _read_rows(lines: Sequence[Line], separator: str | None, skip: int) -> NDArray[np.float64]:
    first = next(line for line in lines if line.has_values)
    opening = parse_row(first, separator, skip)
    width = len(opening)
    require_shape((len(lines), width))
    values = np.full((len(lines), width), BLANK)
    for line, cells in zip(lines, values, strict=True):
        if not line.has_values:
            continue
        row = parse_row(line, separator, skip)
        # A separator at the end of only some lines is harmless.
        if (row[width:] != BLANK).any() or (opening[len(row) :] != BLANK).any():
            raise ModelError(
                f"line {line.number} has {len(row)} cells, but line {first.number} has {width}; "
                "give every row the same number"
            )
        cells[: len(row)] = row[:width]
    return values


def _filled_block(values: NDArray[np.float64], lines: Sequence[Line]) -> tuple[slice, slice]:
    """A full table less its empty margins. If empty cells draw the outline, the margins are map too."""
    filled = values != BLANK
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if not len(rows):
        raise ModelError("it holds no values; save the map in it")
    across = slice(columns[0], columns[-1] + 1)
    if not filled[rows, across].ravel()[1:].all():  # the corner between labels may be empty
        return slice(None), slice(None)
    if len(gaps := np.flatnonzero(np.diff(rows) > 1)):
        empty = lines[rows[gaps[0]] + 1]
        raise ModelError(f"line {empty.number} is an empty row in the map; fill it or remove it")
    return slice(rows[0], rows[-1] + 1), across


def _counts(cells: NDArray[np.float64]) -> bool:
    """Whether `cells` go 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 0 and cells[0] in (0, 1) and np.array_equal(cells, cells[0] + np.arange(len(cells)))


def _is_label(edge: NDArray[np.float64], rest: NDArray[np.float64], name: str, where: str, option: str) -> bool:
    """Whether the first row or column only numbers the others."""
    if len(edge) < 3 or not rest.size or not _counts(edge):
        return False
    counting = f"{where} counts from {edge[0]:g} to {edge[-1]:g}"
    keep = f"{{ file = ..., {option} = false }}"
    if len(edge) >= _SURE_COUNT:
        caution(f"{name}: {counting}, so it was taken for labels; give {keep} to keep it")
        return True
    if (rest >= edge[-1]).any():
        return False
    raise ModelError(f"{counting}, so it may be labels or cells; give {keep} to keep it, or true to drop it")
