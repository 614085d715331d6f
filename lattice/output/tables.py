"""Tables, for the terminal and as CSV."""

from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import pandas as pd

from lattice.core.atomic import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def format_table(table: pd.DataFrame, digits: int = 4) -> str:
    """`table` as aligned text: words to the left, numbers to the right."""
    columns = []
    for name in table:
        cells = [str(name), *format_column(table[name], digits)]
        align = str.rjust if pd.api.types.is_numeric_dtype(table[name]) else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def format_column(values: Iterable[object], digits: int = 4) -> list[str]:
    """Like `format_cell`, but with the decimal points in line where the numbers allow it."""
    column = list(values)
    cells = [format_cell(value, digits) for value in column]
    if not all(isinstance(value, float) for value in column):
        return cells
    numbers = [Decimal(cell).normalize() for cell in cells if cell[-1].isdigit()]
    decimals = max((-int(number.as_tuple().exponent) for number in numbers), default=0)
    if not 0 <= decimals <= digits + 3 or any(abs(number) >= 10**digits for number in numbers):
        return cells
    return [f"{value:.{decimals}f}" if cell[-1].isdigit() else cell for value, cell in zip(column, cells, strict=True)]


def format_cell(value: object, digits: int = 4) -> str:
    """A number to so many significant digits, a dash for none, and anything else as it is."""
    if not isinstance(value, float):
        return str(value)
    return "-" if pd.isna(value) else f"{value:.{digits}g}"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table`, with no text that a spreadsheet would run as a formula."""
    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(_as_text) for name in words}).rename(columns=_as_text)
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=False, float_format="%.12g")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
