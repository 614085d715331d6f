"""Maps saved from a spreadsheet or a data frame: a line for each row, perhaps under a title and labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.axes import are_classes, counts, on_axes
from lattice.model.landscape.rasters.raster import Raster, from_numbers
from lattice.model.landscape.rasters.text.lines import BLANK, Line, find_separator, parse_cell, parse_row, split_cells
from lattice.model.landscape.rasters.text.margins import Labels, as_coordinates, has_both_margins, is_label, is_ordered
from lattice.model.landscape.rasters.text.points import coordinate_columns, look_like_points, read_points

_SEARCHED_LINES = 1000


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
    for at, line in enumerate(lines[:start]):  # not the last alone, which may be a first point with a slip in it
        if coordinate_columns(heads := _column_names(line, separator, width)):
            table = _read_rows([point for point in lines[at + 1 :] if point.has_values], separator, skip)
            return read_points(table, ["", *heads][-width:][skip:], name, f"line {line.number} heads")

    body = lines[start if heading else 0 :]
    values = _read_rows(body, separator, skip)
    rows, columns = _filled_block(values, body)
    if len(names) == width and all(names):  # a named column is part of the map, even if it is empty
        columns = slice(None)
    values = values[rows, columns]

    if not names and not skip and labels == Labels() and look_like_points(values):
        return read_points(values, [], name, "without header = false it reads as")

    if names:
        labels = replace(labels, header=False)
        # Above its row labels pandas leaves an empty corner. R leaves the corner out, and quotes them.
        has_corner = _is_corner(names) if len(names) == width else re.match(r'"[-.0-9]+"\s*+[^"]', lines[-1].text)
        if has_corner and len(names) <= values.shape[1] and (counts(values[:, 0]) or is_ordered(values[:, 0])):
            labels = replace(labels, index=labels.index is not False)
    elif has_both_margins(values):
        labels = Labels(labels.header is not False, labels.index is not False)
    if skip:
        labels = replace(labels, index=False)
    return _without_labels(values, labels, names, name, body[rows][0].number)


def _column_names(heading: Line, separator: str | None, width: int) -> list[str]:
    """The names in `heading`, or none if it is a title."""
    names = [cell.strip().lower() for cell in split_cells(heading, separator)]
    return names if len(names) in (width - 1, width) and sum(map(bool, names)) > 1 else []


def _is_corner(names: Sequence[str]) -> bool:
    """Whether the first of `names` stands over row labels: it is empty, or a word before coordinates."""
    return not names[0] or (parse_cell(names[0]) is None and as_coordinates(_numbers_in(names[1:])) is not None)


def _numbers_in(names: Sequence[str]) -> NDArray[np.float64]:
    """NaN for a word. R writes 32.1 and -0.5 as the names X32.1 and X.0.5."""
    return np.array([parse_cell(re.sub(r"^x\.", "-", name).removeprefix("x")) for name in names], float)


def _without_labels(values: NDArray[np.float64], labels: Labels, names: Sequence[str], name: str, line: int) -> Raster:
    header, index = labels.header, labels.index
    if header is None:
        header = is_label(values[0], values[1:], name, f"line {line}", "header")
    body = values[header:]
    if index is None:
        index = is_label(body[:, 0], body[:, 1:], name, "the first column", "index")
    cells = body[:, index:]
    require_shape(cells.shape)
    top = values[0, index:] if header else _numbers_in(names[-cells.shape[1] :])
    x, y = as_coordinates(top if len(top) == cells.shape[1] else None), as_coordinates(body[:, 0] if index else None)
    if names and names[0].startswith("lon") and index:  # longitude runs down the page
        return on_axes(from_numbers(cells.T), y, x, None, name)
    return on_axes(from_numbers(cells), x, y, None, name)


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
    if (
        len(cells) == width
        and words == [cells[0].strip()]
        and is_ordered(np.array(numbers))
        and not are_classes(np.array(numbers))
    ):
        return True
    if len(cells) == width and 2 * len(set(words)) <= len(words):  # a mark such as x, used in place of 0
        return False
    if len(parsed) - len(numbers) - skip > len(numbers) or not numbers:
        return True
    is_short = len(parsed) < width and (len(cells) != width or not cells[-1].strip())
    names_a_count = len(numbers) > 2 and counts(np.array(numbers)) and len(cells[0].strip()) > 1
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
