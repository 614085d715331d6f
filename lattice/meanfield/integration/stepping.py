"""Stepping any equations through time, and noticing when that leads nowhere."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from lattice.core.errors import SolverError
from lattice.meanfield.closures.sites import Closure
from lattice.meanfield.system import Array, System

MAX_STEPS = 2_000_000
_STEPS_PER_CHECK = 2000
# A logarithm may fall without limit, but the rates read it as at least this (1e-148), so that the product
# of two populations cannot underflow.
LOG_FLOOR = -340.0
_LOG_CEILING = 690.0
_CLOSURE_TOLERANCE = 1e-10
_EQUATION_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Step:
    """One accepted step. It is valid until the next is taken."""

    begin: float
    end: float
    state: Array
    interpolant: Callable[[], Callable[[float | Array], Array]]

    def crossing(self, margins: Callable[[Array], Array], index: int) -> float:
        """When one of the state's `margins`, which is negative at the end of the step, reached zero."""
        curve = self.interpolant()
        if margins(curve(self.begin))[index] <= 0:
            return self.begin
        return float(brentq(lambda t: margins(curve(t))[index], self.begin, self.end, xtol=1e-300, disp=False))


class Stalled(SolverError):
    """The steps have become too short to get anywhere."""


def integrate_closure(closure: Closure, times: Array) -> tuple[Array, Array, Array]:
    """The states and cumulative catches at `times`, and when each quota was first not met (NaN if never).

    Every loss in a closure is in proportion to what is there, so all variables are followed as logarithms.
    """
    size, harvests = len(closure.start), len(closure.harvested)
    states, catches = np.tile(closure.start, (len(times), 1)), np.zeros((len(times), harvests))
    pending = np.isfinite(closure.quotas) & (closure.quotas > 0)
    shortfall = np.where(pending & ~closure.sides(closure.start), 0.0, np.nan)
    pending &= np.isnan(shortfall)
    later = times > 0
    if not later.any():
        return states, catches, shortfall
    begin, first = _leave_zero(closure, times[later][0])
    alive = np.flatnonzero(first > 0)

    def state(u: Array) -> Array:
        x = np.zeros(size)
        x[alive] = np.exp(np.minimum(np.maximum(u[: len(alive)], LOG_FLOOR), 1))
        return x

    def slope(_: float, u: Array) -> Array:
        x = state(u)
        return np.concatenate((closure.rates(x)[alive] / x[alive], closure.catch_rates(x)))

    start = np.concatenate((np.log(first[alive]), begin * closure.catch_rates(closure.start)))
    records = np.empty((np.count_nonzero(later), len(start)))
    for step in steps(slope, begin, start, times[later], records, 1e-13, _CLOSURE_TOLERANCE):
        if pending.any():
            for index in np.flatnonzero(pending & ~closure.sides(state(step.state))).tolist():
                shortfall[index] = step.crossing(lambda u: closure.switches(state(u)), index)
                pending[index] = False
    states[np.ix_(later, alive)] = np.exp(records[:, : len(alive)])
    # Logarithms keep the patches' areas only to the tolerance; this restores them to rounding.
    states[later] *= (closure.totals / (states[later] @ closure.pools.T)) @ closure.pools
    catches[later] = records[:, len(alive) :]
    return states, np.maximum.accumulate(catches), shortfall


def integrate_equations(system: System, times: Array) -> tuple[Array, float]:
    """The states at `times`, and when a variable was driven through zero (NaN if never; NaN states after)."""
    try:
        return _integrate_equations(system, times, 1e-100)
    except Stalled:
        # A rate that is a difference of large terms has rounding noise, which no step size can remove.
        return _integrate_equations(system, times, 1e-14 * (system.start.max() or 1))


def _integrate_equations(system: System, times: Array, negligible: float) -> tuple[Array, float]:
    states, later = np.tile(system.start, (len(times), 1)), times > 0
    if not np.isfinite(system.rates(system.start)).all():
        raise SolverError("the equations are undefined at the start; check for a division by 0 or a log of 0")
    if not later.any():
        return states, np.nan
    logged = _proportional(system) & (system.start > 0)

    def state(u: Array) -> Array:
        return np.where(logged, np.exp(np.minimum(np.maximum(u, LOG_FLOOR), _LOG_CEILING)), np.maximum(u, 0))

    def slope(_: float, u: Array) -> Array:
        x = state(u)
        return system.rates(x) / np.where(logged, x, 1)

    start = np.where(logged, np.log(np.where(logged, system.start, 1)), system.start)
    records = np.full((np.count_nonzero(later), len(start)), np.nan)
    relative = np.where(logged, 1e-13, _EQUATION_TOLERANCE)
    absolute = np.where(logged, _EQUATION_TOLERANCE, negligible)
    collapse = np.nan
    for step in steps(slope, 0.0, start, times[later], records, relative, absolute):
        if (np.where(logged, step.state, 0) > _LOG_CEILING).any():
            raise SolverError(f"a population passes 1e300 at time {step.end:.6g}; solve to an earlier time")
        below = ~logged & (step.state < -100 * negligible)
        # Rounding can take a dying population below zero too. Only a collapse keeps falling from there.
        if below.any() and len(falling := np.flatnonzero(below & (slope(step.end, step.state) < 0))):
            collapse = min(step.crossing(lambda u: u, index) for index in falling.tolist())
            break
    states[later] = np.where(logged, np.exp(np.where(logged, records, 0)), np.maximum(records, 0))
    states[times > collapse] = np.nan
    return states, collapse


def _proportional(system: System) -> Array:
    """Which variables' rates shrink at least in proportion to them, so that they can never reach zero."""
    size = len(system.start)
    elsewhere = 10 ** np.random.default_rng(0).uniform(-3, 3, (32, 1, size))
    small, smaller = (
        np.diagonal(system.rates(np.where(np.eye(size), value, elsewhere)), axis1=1, axis2=2) / value
        for value in (1e-60, 1e-120)
    )
    # Written so that samples outside the equations' domain count for nothing, and so that x log x passes.
    bounded: Array = ~(abs(smaller) > 10 * abs(small)).any(axis=0) & np.isfinite(smaller).any(axis=0)
    return bounded


def _leave_zero(closure: Closure, first_record: float) -> tuple[float, Array]:
    """A time just after 0, and the state then, when each variable that will ever be positive is so."""
    x, time = closure.start, 0.0
    fastest = np.max(abs(closure.rates(x)[x > 0]) / x[x > 0])
    step = 1e-8 / max(fastest, 1 / first_record)
    while ((rates := closure.rates(x))[x == 0] * step > 0).any():
        x, time = np.maximum(x + step * rates, x / 2), time + step
    return time, x


def steps(
    slope: Callable[[float, Array], Array],
    begin: float,
    start: Array,
    times: Array,
    records: Array,
    relative: float | Array,
    absolute: float | Array,
    jacobian: Callable[[float, Array], Array] | None = None,
    **options: float,
) -> Iterator[Step]:
    """Step to the last of `times`, filling `records`. LSODA turns to an implicit method where it is stiff."""
    solver = LSODA(slope, begin, start, times[-1], rtol=relative, atol=absolute, jac=jacobian, **options)
    recorded, checkpoint = 0, begin
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # a failure is raised below, in plainer words
        for count in range(1, MAX_STEPS + 1):
            solver.step()
            # Too slow to finish, and not merely early in a run that spans many decades of time.
            needed = min(times[-1] * _STEPS_PER_CHECK / MAX_STEPS, 0.02 * solver.t)
            stalled = count % _STEPS_PER_CHECK == 0 and solver.t - checkpoint <= needed
            if solver.status == "failed" or stalled or not np.isfinite(solver.y).all():
                raise Stalled(
                    f"the solution cannot be followed past time {solver.t:.6g}, as it grows without "
                    "bound, is undefined or changes too fast; check the equations and their rates, or stop earlier"
                )
            if count % _STEPS_PER_CHECK == 0:
                checkpoint = solver.t
            if solver.t >= times[recorded]:
                reached = int(np.searchsorted(times, solver.t, side="right"))
                records[recorded:reached] = solver.dense_output()(times[recorded:reached]).T
                recorded = reached
            yield Step(solver.t_old, solver.t, solver.y, solver.dense_output)
            if recorded == len(times):
                return
    raise SolverError(f"{MAX_STEPS:,} steps reached only time {solver.t:.6g}; solve to an earlier time")
