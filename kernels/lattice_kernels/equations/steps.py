"""One step of each method. Both start from the first of `work.slopes`, and fill the last, `new` and `error`."""

from typing import NamedTuple

import numpy as np

from lattice_kernels.compiling import hot
from lattice_kernels.equations.formulas import Floats, Formulas, evaluate

# Dormand and Prince's pair of orders 5 and 4 (1980). The last stage is at the new state.
_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
SLOPES = len(_ERROR)
ORDER = 5  # of both methods, so that one rule sizes their steps
_NUDGE = 1e-9  # for the Jacobian; small enough to stay on a ramp that stands for a jump


class Work(NamedTuple):
    """Room for a step. The last axis of each is the variable."""

    slopes: Floats  # [SLOPES, variable]
    new: Floats
    error: Floats
    jacobian: Floats
    matrix: Floats
    estimates: Floats  # [ORDER, variable]


def new_work(variables: int) -> Work:
    rows = ((SLOPES,), (), (), (variables,), (variables,), (ORDER,))
    return Work(*(np.zeros((*shape, variables)) for shape in rows))


@hot
def explicit_step(formulas: Formulas, slots: Floats, state: Floats, size: float, work: Work) -> None:
    slopes = work.slopes
    for stage in range(1, SLOPES):
        for variable in range(len(state)):
            slope = 0.0
            for earlier in range(stage):
                slope += _STAGES[stage - 1, earlier] * slopes[earlier, variable]
            work.new[variable] = state[variable] + size * slope
        evaluate(formulas, slots, work.new, slopes[stage])
    for variable in range(len(state)):
        slope = 0.0
        for stage in range(SLOPES):
            slope += _ERROR[stage] * slopes[stage, variable]
        work.error[variable] = size * slope


@hot
def implicit_step(formulas: Formulas, slots: Floats, state: Floats, size: float, work: Work) -> None:
    """Linearly implicit Euler in 1, 2, ... ORDER parts, extrapolated to parts of no length (Deuflhard 1985).

    It is stable however stiff the equations are, and keeps its order with an inexact Jacobian.
    """
    variables, change, estimates = len(state), work.slopes[1], work.estimates
    _differentiate(formulas, slots, state, work)
    for level in range(ORDER):
        part = size / (level + 1)
        _factorise(work.jacobian, part, work.matrix)
        for variable in range(variables):
            estimates[level, variable] = state[variable]
        for _ in range(level + 1):
            evaluate(formulas, slots, estimates[level], change)
            _solve(work.matrix, change)
            for variable in range(variables):
                estimates[level, variable] += part * change[variable]
        for variable in range(variables):
            work.new[variable] = estimates[level, variable]
        for lower in range(level - 1, -1, -1):  # Neville's scheme, in place: row 0 becomes the best
            for variable in range(variables):
                gain = estimates[lower + 1, variable] - estimates[lower, variable]
                estimates[lower, variable] = estimates[lower + 1, variable] + gain * (lower + 1) / (level - lower)
    for variable in range(variables):
        best, plain = estimates[0, variable], work.new[variable]
        # Across a jump in the rates the extrapolations can agree and be wrong. They then undo the finest plain one.
        is_undone = 2 * abs(best - plain) > abs(best - state[variable])
        work.new[variable], work.error[variable] = best, best - (plain if is_undone else estimates[1, variable])
    evaluate(formulas, slots, work.new, work.slopes[SLOPES - 1])


@hot
def _differentiate(formulas: Formulas, slots: Floats, state: Floats, work: Work) -> None:
    largest = 1e-100
    for variable in range(len(state)):
        work.new[variable] = state[variable]
        largest = max(largest, state[variable])
    for column in range(len(state)):
        nudge = _NUDGE * (state[column] if state[column] > 1e-290 else _NUDGE * largest)
        work.new[column] += nudge
        evaluate(formulas, slots, work.new, work.slopes[1])
        work.new[column] = state[column]
        for row in range(len(state)):
            work.jacobian[row, column] = (work.slopes[1, row] - work.slopes[0, row]) / nudge


@hot
def _factorise(jacobian: Floats, size: float, matrix: Floats) -> None:
    """LU factors of 1 - size * jacobian.

    Rows are not exchanged, so that an absent species stays exactly 0. A poor pivot shows as error, and the shorter
    step that follows has a matrix nearer to 1.
    """
    variables = len(matrix)
    for row in range(variables):
        for column in range(variables):
            matrix[row, column] = (row == column) - size * jacobian[row, column]
    for pivot in range(variables):
        for row in range(pivot + 1, variables):
            matrix[row, pivot] /= matrix[pivot, pivot]
            for column in range(pivot + 1, variables):
                matrix[row, column] -= matrix[row, pivot] * matrix[pivot, column]


@hot
def _solve(factors: Floats, vector: Floats) -> None:
    for row in range(len(vector)):
        for column in range(row):
            vector[row] -= factors[row, column] * vector[column]
    for row in range(len(vector) - 1, -1, -1):
        for column in range(row + 1, len(vector)):
            vector[row] -= factors[row, column] * vector[column]
        vector[row] /= factors[row, row]
