"""How large the terms of a rate are, and how nearly they cancel. It is an arithmetic in which to run a tape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lattice.model.language.formulas.tape import OPERATIONS
from lattice.model.language.operations import Operations


class Terms(NamedTuple):
    """A value, with what it was made of.

    Attributes:
        value: As plain arithmetic gives it.
        size: What it would be if nothing in it cancelled. Its rounding error is about 1e-16 of this.
        summands: For a sum, the total of its terms' absolute values. Otherwise its own.
        imbalance: From 0 to 1. It is near 0 if the terms of a sum cancel, if a factor's do, or if each term's
            do. It is 1 for a value that is 0 only because it underflowed. A division by a true 0 makes it
            infinite, so that 1 / (1 + 1 / x) is known to be truly 0 with x.
    """

    value: Any
    size: Any
    summands: Any
    imbalance: Any


def _terms(value: Any) -> Terms:
    return value if isinstance(value, Terms) else Terms(value, abs(value), abs(value), 1.0 * (value != 0))


def _combine(operation: str, *arguments: Terms) -> Terms:
    value, a, b = OPERATIONS[operation](*(each.value for each in arguments)), arguments[0], arguments[-1]
    plain = _terms(value)
    match operation:
        case "+" | "-":
            summands = a.summands + b.summands
            imbalance = np.fmin(abs(value) / summands, np.maximum(a.imbalance, b.imbalance))
            return Terms(value, a.size + b.size, summands, imbalance)
        case "negate":
            return a._replace(value=value)
        case "choose":
            return Terms(*(OPERATIONS["choose"](a.value, *pair) for pair in zip(*arguments[1:], strict=True)))
        case "*":
            return plain._replace(size=a.size * b.size, imbalance=np.minimum(a.imbalance, b.imbalance))
        case "/":
            by_zero = (b.value == 0) & (b.imbalance == 0)
            imbalance = np.where(by_zero, np.inf, np.where(np.isinf(b.imbalance), 0, a.imbalance))
            return plain._replace(size=a.size / abs(b.value), imbalance=np.where(np.isnan(value), np.nan, imbalance))
        case "^" | "sqrt" | "expm1" | "log1p":
            return plain._replace(imbalance=a.imbalance)
        case "log" | "sin" | "cos":
            return plain._replace(size=1 + abs(value), imbalance=np.minimum(abs(value), 1))
        case "exp":
            return plain._replace(imbalance=1.0)
    return plain


def _lifted(operation: str) -> Callable[..., Terms]:
    return lambda *arguments: _combine(operation, *map(_terms, arguments))


TERM_OPERATIONS: Operations = {operation: _lifted(operation) for operation in OPERATIONS}


def as_terms(results: list[Any]) -> list[Terms]:
    """What a tape gave under `TERM_OPERATIONS`. A result that is a bare input or number comes as itself."""
    return [_terms(result) for result in results]
