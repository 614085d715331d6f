"""Numbers and sizes as people type them."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from lattice.core.arguments import finite, whole
from lattice.core.errors import ModelError, quoted
from lattice.model.expressions import parse_expression

_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def with_decimal_point(setting: str, text: str) -> str:
    """`text`, with its comma turned into a point if it is one number such as 0,004."""
    text = text.strip()
    if _THOUSANDS.fullmatch(text):
        as_decimal, as_whole = text.replace(",", "."), text.replace(",", "")
        raise ModelError(f"{setting} = {quoted(text)} is ambiguous; write {as_decimal} or {as_whole}")
    return text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text


def parse_number(setting: str, value: object) -> float:
    """A finite number, given as one or as text such as 1/16, 4e-3 or 0,004."""
    if not isinstance(value, str):
        return finite(setting, value)
    text = with_decimal_point(setting, value)
    if re.match(r"[-+]?[^\W\d]\w*$", text):  # a bare word, such as nan or inf
        return finite(setting, value)
    number = parse_expression(text, setting, ()).value({})
    return finite(setting, number if np.isfinite(number) else value)


def parse_size(setting: str, value: object) -> tuple[int, int]:
    """Rows and columns, from a pair, from text such as 128x256, or from one number for a square."""
    sides: Sequence[object] = ()
    if isinstance(value, str):
        parts = re.split(r"[xX\u00d7,]", value.strip().strip("[]()"))
        if all(re.fullmatch(r"\s*[0-9]{1,12}\s*", part) for part in parts):
            sides = [int(part) for part in parts]
    elif isinstance(value, Real):
        sides = [value]
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        sides = list(value)
    if len(sides) not in (1, 2):
        raise ModelError(f"{setting} = {quoted(value)} must be one side, or rows and columns as in 128x256")
    return whole(setting, sides[0]), whole(setting, sides[-1])
