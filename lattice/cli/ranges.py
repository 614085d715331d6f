"""Lists of values on the command line: `0.1,0.3,0.5` or `LOW:HIGH:STEP`."""

import math
import re

from lattice.core.errors import ModelError, quoted

MAX_VALUES = 100_000


def parse_values(name: str, text: str) -> list[float | str]:
    """The values that `text` lists. Those that are not numbers, such as layouts or files, stay text."""
    from lattice.model.language.values import parse_number

    if ":" in text and not re.search(r"[\\]|:/|\.[A-Za-z]{3}", text):  # a path may hold a colon too
        return list(_parse_range(name, text))
    # With semicolons between the values, commas are free to be decimal.
    separator = ";" if ";" in text else ","
    if separator == "," and re.search(r"(?:^|,)\s*-?[0-9]+,0[0-9]", text):
        raise ModelError(f"{name} = {quoted(text)} is ambiguous; use decimal points, or ; between the values")
    values: list[float | str] = []
    for entry in (entry.strip() for entry in text.rstrip(";").split(separator)):
        if not entry:
            raise ModelError(f"{name} = {quoted(text)} has an empty value; remove the extra {separator}")
        values.append(parse_number(name, entry) if re.fullmatch(r"[-+.,0-9][-+.,/0-9eE ]*", entry) else entry)
    return values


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
