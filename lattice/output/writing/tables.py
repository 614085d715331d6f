"""Tables as CSV."""

from pathlib import Path

import pandas as pd

from lattice.core.atomic import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table`, with no text that a spreadsheet would run as a formula."""
    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(_as_text) for name in words}).rename(columns=_as_text)
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=False, float_format="%.12g")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
