"""Evaluating equations that are given as a list of operations on numbered slots."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline

Floats = NDArray[np.float64]

OPERATIONS = (
    *("*", "+", "-", "/", "choose", "negate", "^", "exp", "expm1", "log", "log1p", "sqrt"),
    *("abs", "sin", "cos", "floor", "mod", "<", "<=", ">", ">=", "side"),
)
TIMES, PLUS, MINUS, OVER, CHOOSE, NEGATE, POWER, EXP, EXPM1, LOG, LOG1P, SQRT = range(12)
ABS, SIN, COS, FLOOR, MOD, BELOW, AT_MOST, ABOVE, AT_LEAST, SIDE = range(12, len(OPERATIONS))

# Where a formula reads 0 / 0, as a ratio-dependent response does at the origin, its limit is taken here.
_NEAR_ZERO = 1e-140
SMALLEST = 1e-300  # less is 0, before underflow takes its digits


class Formulas(NamedTuple):
    """The variables fill the first slots, and the steps' results the last."""

    steps: NDArray[np.uint32]  # [step, 4]: an index of OPERATIONS, and up to three slots that it reads
    outputs: NDArray[np.uint32]  # the slot of each variable's rate


@inline
def _apply(steps: NDArray[np.uint32], step: int, slots: Floats) -> float:
    operation, a, b = steps[step, 0], float(slots[steps[step, 1]]), float(slots[steps[step, 2]])
    if operation == TIMES:
        return a * b
    if operation == PLUS:
        return a + b
    if operation == MINUS:
        return a - b
    if operation == OVER:
        return a / b
    if operation == CHOOSE:
        return b if a == 1 else float(slots[steps[step, 3]]) if a == 0 else a
    return _apply_rarer(operation, a, b)


@hot
def _apply_rarer(operation: int, a: float, b: float) -> float:
    if operation == NEGATE:
        return -a
    if operation == POWER:
        return a * a if b == 2 else math.pow(a, b)
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == ABS:
        return abs(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == FLOOR:
        return float(np.floor(a))
    if operation == MOD:
        return a % b
    if math.isnan(a) or math.isnan(b):  # a 0 would hide the mistake
        return math.nan
    if a == b:
        return 1.0 if operation in (AT_MOST, AT_LEAST, SIDE) else 0.0
    return 1.0 if (a < b) == (operation in (BELOW, AT_MOST)) else 0.0


@hot
def evaluate(formulas: Formulas, slots: Floats, state: Floats, rates: Floats) -> None:
    """Fill `rates` for `state`, in which a negative value counts as 0. `slots` holds the parameters."""
    steps = formulas.steps
    first = np.uint64(len(slots) - len(steps))  # unsigned, so that indexing needs no check for a negative
    for least in (0.0, _NEAR_ZERO):
        for variable in range(len(state)):
            slots[variable] = least if state[variable] <= SMALLEST else state[variable]
        for step in range(len(steps)):
            slots[first + np.uint64(step)] = _apply(steps, step, slots)
        undefined = False
        for variable in range(len(state)):
            rate = slots[formulas.outputs[variable]]
            undefined |= math.isnan(rate)
            if least == 0:
                rates[variable] = rate
            elif math.isnan(rates[variable]):
                rates[variable] = 0.0 if abs(rate) < _NEAR_ZERO**0.5 else rate
        if not undefined:
            return
