"""Lists of values on the command line: `0.1,0.3,0.5`, `LOW:HIGH:STEP` or `LOW:HIGH`."""

import math
import re
from itertools import pairwise

from lattice.core.errors import ModelError, quoted

MAX_VALUES = 100_000

_INNERMOST = re.compile(r"[(\[{][^(\[{}\])]*[}\])]")


def parse_values(name: str, text: str) -> list[float | str]:
    """The values that `text` lists. Those that are not numbers, such as layouts, files or tables, stay text."""
    from lattice.model.language.values import parse_number

    bare = _without_enclosed(text)
    if ":" in bare and not re.search(r"[\\]|:/|\.[A-Za-z]{3}", bare):  # a path may hold a colon too
        return list(_parse_range(name, text))
    # With semicolons between the values, commas are free to be decimal.
    separator = ";" if ";" in bare else ","
    if separator == "," and re.search(r"(?:^|,)\s*-?[0-9]+,0[0-9]", bare):
        raise ModelError(f"{name} = {quoted(text)} is ambiguous; use decimal points, or ; between the values")
    bare = bare.rstrip(";")
    cuts = [-1, *(place for place, letter in enumerate(bare) if letter == separator), len(bare)]
    values: list[float | str] = []
    for entry in (text[start + 1 : end].strip() for start, end in pairwise(cuts)):
        if not entry:
            raise ModelError(f"{name} = {quoted(text)} has an empty value; remove the extra {separator}")
        values.append(parse_number(name, entry) if re.fullmatch(r"[-+.,0-9][-+.,/0-9eE ]*", entry) else entry)
    return values


def parse_bounds(name: str, text: str) -> tuple[float, float]:
    """The two ends of `LOW:HIGH`."""
    from lattice.model.language.values import parse_number

    if text.count(":") != 1:
        raise ModelError(f"{name} = {quoted(text)} must be LOW:HIGH, with no step, as in {name}=0:0.12")
    low, high = (parse_number(name, part) for part in text.split(":"))
    return low, high


def _without_enclosed(text: str) -> str:
    """`text` at the same length, with what brackets hold blanked: a table or a call has commas of its own."""
    while (blanked := _INNERMOST.sub(lambda found: "_" * len(found[0]), text)) != text:
        text = blanked
    return text


def _parse_range(name: str, text: str) -> list[float]:
    from lattice.model.language.values import parse_number

    parts = text.split(":")
    if len(parts) != 3:
        raise ModelError(f"{name} = {quoted(text)} must be LOW:HIGH:STEP, or a list such as 0.1,0.3")
    first, last, step = (parse_number(name, part) for part in parts)
    if step == 0 or (last - first) / step < 0:
        raise ModelError(f"{name} = {quoted(text)} has a step of {step:g}, which never leads to {last:g}; change it")
    steps = (last - first) / step + 1e-9  # so that rounding does not lose the end
    if steps >= MAX_VALUES:
        raise ModelError(f"{name} = {quoted(text)} has more than {MAX_VALUES:,} values; take a larger step")
    # Rounded, so that 0.2 + 3 * 0.025 is the 0.275 that a user would type.
    digits = 13 - math.floor(math.log10(max(abs(first), abs(last), abs(step))))
    return [round(first + index * step, digits) + 0.0 for index in range(math.floor(steps) + 1)]
