"""Numbers and tables as text."""

from collections.abc import Iterable
from decimal import Decimal

import pandas as pd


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


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"
