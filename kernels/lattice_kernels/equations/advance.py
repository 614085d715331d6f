"""Stepping each replica through one period, with its own step size and its own choice of method.

Error is judged against each variable's own size, so a population of 1e-100 is as accurate as one of 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, kernel
from lattice_kernels.equations.formulas import SMALLEST, Floats, Formulas, evaluate
from lattice_kernels.equations.steps import ORDER, SLOPES, Work, explicit_step, implicit_step

RUNNING, COLLAPSED, LOST = range(3)

# All that a replica remembers besides its state, so that a pause changes nothing.
PACE = np.dtype(
    [
        ("now", float),
        ("size", float),  # of the next step
        ("explicit_size", float),  # where explicit steps were stuck; 0 while they are in use
        ("negligible", float),  # an amount that is rounding beside the start
        ("floor", float),  # error that is accepted however small the variable; it rises to `negligible` after a stall
        ("checked_at", float),  # the time at the last check for a stall
        ("tries", np.int64),
        ("reached", np.int64),  # how many of this period's stops
        ("status", np.int64),
    ],
    align=True,
)

_TRIES_PER_TRIAL = 50  # of an implicit step
_IMPLICIT_COST = 5  # in explicit steps
_TRIES_PER_CHECK = 1000
_TRIES_PER_CALL = 200_000  # a fraction of a second, so that Ctrl-C is heard


class Accuracy(NamedTuple):
    tolerance: float  # relative, for one step
    patience: float  # the most steps that may be needed between two stops


@kernel
def advance(
    formulas: Formulas,
    slots: Floats,
    states: Floats,
    paces: NDArray[Any],
    stops: Floats,
    records: Floats,
    accuracy: Accuracy,
    work: Work,
) -> bool:
    """Take each running replica through `stops`, filling `records[replica, stop]`. False means call again."""
    allowed = _TRIES_PER_CALL
    for replica in range(len(states)):
        pace, state = paces[replica], states[replica]
        if pace.status == RUNNING and pace.reached < len(stops):
            evaluate(formulas, slots[replica], state, work.slopes[0])
        while pace.status == RUNNING and pace.reached < len(stops):
            if pace.now >= stops[pace.reached]:
                for variable in range(len(state)):
                    records[replica, pace.reached, variable] = state[variable]
                pace.reached += 1
                pace.checked_at = -math.inf  # reaching a stop is progress enough
                continue
            if allowed == 0:
                return False
            allowed -= 1
            _try_step(formulas, slots[replica], state, pace, stops[pace.reached], accuracy.tolerance, work)
            _check_progress(pace, stops[pace.reached], accuracy.patience)
    return True


@hot
def _try_step(
    formulas: Formulas, slots: Floats, state: Floats, pace: Any, stop: float, tolerance: float, work: Work
) -> None:
    pace.tries += 1
    left = stop - pace.now
    # Stiffness shows as an implicit step that goes further for its cost, so one is tried now and then.
    leap = 2 * _IMPLICIT_COST * pace.size
    is_trial = pace.explicit_size == 0 and pace.tries % _TRIES_PER_TRIAL == 0 and leap < left
    size = leap if is_trial else min(pace.size, left)
    if is_trial or pace.explicit_size > 0:
        implicit_step(formulas, slots, state, size, work)
    else:
        explicit_step(formulas, slots, state, size, work)
    error = _relative_error(state, pace, tolerance, work)
    if is_trial:
        if error > 1:
            return
        pace.explicit_size = pace.size
    fitting = size * min(max(0.9 * error ** (-1 / ORDER), 0.1), 5)
    # A step that was cut short to meet a stop says little about how long the next can be.
    pace.size = max(fitting, pace.size) if error <= 1 and size == left else fitting
    if pace.size < _IMPLICIT_COST * pace.explicit_size:
        pace.explicit_size = 0
    if error > 1:
        return
    share = _share_before_collapse(state, pace, work)
    if share < 1:
        if share * size <= tolerance * pace.now or share == 0:
            pace.now, pace.status = pace.now + share * size, COLLAPSED
        pace.size = 0.99 * share * size  # close in on the moment from above zero
        return
    pace.now = stop if size == left else pace.now + size
    for variable in range(len(state)):
        state[variable] = work.new[variable] if work.new[variable] > SMALLEST else 0.0
        work.slopes[0, variable] = work.slopes[SLOPES - 1, variable]


@hot
def _relative_error(state: Floats, pace: Any, tolerance: float, work: Work) -> float:
    worst = 0.0
    for variable in range(len(state)):
        floor = pace.floor if state[variable] > 0 else pace.negligible
        error = abs(work.error[variable]) / (floor + tolerance * max(state[variable], abs(work.new[variable])))
        if not math.isfinite(error + work.new[variable] + work.slopes[SLOPES - 1, variable]):
            return math.inf
        worst = max(worst, error)
    return worst


@hot
def _share_before_collapse(state: Floats, pace: Any, work: Work) -> float:
    """About how much of the step passes before a variable is driven through zero; 1 if none is."""
    share = 1.0
    for variable in range(len(state)):
        # Rounding can take a dying population below zero too. Only a collapse keeps falling from there.
        if work.new[variable] < -100 * pace.floor and work.slopes[SLOPES - 1, variable] < 0:
            rises_first = state[variable] == 0 and work.slopes[0, variable] > 0
            share = min(share, 0.5 if rises_first else state[variable] / (state[variable] - work.new[variable]))
    return share


@hot
def _check_progress(pace: Any, stop: float, patience: float) -> None:
    stalled = pace.now + pace.size == pace.now or pace.size < SMALLEST
    if pace.tries % _TRIES_PER_CHECK == 0:
        # Too slow to finish, and not merely early in a run that spans many decades of time.
        needed = min((stop - pace.now) * _TRIES_PER_CHECK / patience, 0.02 * pace.now)
        stalled |= pace.now - pace.checked_at <= needed
        pace.checked_at = pace.now
    if stalled and pace.status == RUNNING:
        # A rate that is a difference of large terms has rounding noise, which no step size can remove.
        pace.status = LOST if pace.floor == pace.negligible else RUNNING
        pace.floor, pace.size = pace.negligible, max(pace.size, 1e-12 * stop)
