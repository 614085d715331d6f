"""Computing chosen nodes of a graph, for one state or for arrays of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice.model.language.formulas.graph import Node, needed
from lattice.model.language.operations import ARRAY_OPERATIONS, Operations

_ZERO, _ONE = np.float64(0), np.float64(1)


def _side(a: Any, b: Any) -> Any:
    """1 where `a` is at least `b`, 0 where it is less, and NaN where either is."""
    if isinstance(a, float) and isinstance(b, float):  # ten times as fast for a single state
        return _ONE if a >= b else _ZERO if a < b else a + b
    return ARRAY_OPERATIONS[">="](a, b)


def _choose(side: Any, first: Any, second: Any) -> Any:
    """`first` where `side` is 1 and `second` where it is 0. The other has no effect, even if it is infinite."""
    if isinstance(side, float):
        return first if side == 1 else second if side == 0 else side
    if side.dtype == bool:
        return np.where(side, first, second)
    return np.where(side == 1, first, np.where(side == 0, second, np.nan))


def _careful_product(a: Any, b: Any) -> Any:
    product = a * b
    if isinstance(product, float):
        return _ZERO if a == 0 or b == 0 else product
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product.max(initial=0)) else product


OPERATIONS: Operations = {
    **ARRAY_OPERATIONS,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "abs": np.abs,
    "side": _side,
    "choose": _choose,
    "chain": ARRAY_OPERATIONS["*"],
}
# What has no effect on a rate adds nothing to its derivative, even if it has overflowed. This costs time, so
# a Jacobian tries the plain product first.
CAREFUL_OPERATIONS: Operations = {**OPERATIONS, "chain": _careful_product}


class Tape:
    """The operations that lead from `inputs` to `outputs`, as a flat list.

    Values lie in numbered slots: the inputs, then `constants`, then one for each of `steps`.

    Attributes:
        constants: The numbers that it reads.
        steps: An operation's name, and the slots of its arguments.
        outputs: The slots of the results.
    """

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        nodes = needed(list(outputs), frozenset(inputs))
        numbers, computed = [node for node in nodes if not node.arguments], [node for node in nodes if node.arguments]
        slots = {node: slot for slot, node in enumerate([*inputs, *numbers, *computed])}
        self.constants = [np.float64(node.number) for node in numbers]
        self.steps = [(node.operation, tuple(slots[each] for each in node.arguments)) for node in computed]
        self.outputs = [slots[node] for node in outputs]

    def run(self, inputs: Sequence[Any], operations: Operations = OPERATIONS) -> list[Any]:
        """The outputs, for inputs that are numpy floats or arrays."""
        values = [*inputs, *self.constants]
        for name, slots in self.steps:
            if len(slots) == 2:  # most are, and unpacking would take longer than the arithmetic
                values.append(operations[name](values[slots[0]], values[slots[1]]))
            else:
                values.append(operations[name](*[values[slot] for slot in slots]))
        return [values[slot] for slot in self.outputs]
