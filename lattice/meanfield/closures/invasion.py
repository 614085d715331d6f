"""The surroundings that a rare population makes for itself, on which its growth depends.

A trace y of absent populations changes at a rate G(y) that doubles when y does, but is not linear. It settles into
fixed proportions, at which G(y) = growth * y. Since G(y) = J y for its own Jacobian J, Newton's method for those
proportions is inverse iteration: y becomes (shift - J)^-1 y, with a shift just above the growth.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from lattice.meanfield.closures.closure import Closure
from lattice.meanfield.system import Array, Mask

# A trace too small to change anything that is commoner.
_RARE = 1e-20
# The share of a trace below which a part of it has fallen behind for good.
_BEHIND = 1e-10
_MAX_ITERATIONS = 40


def with_traces(closure: Closure, x: Array, sides: Mask) -> Array:
    """`x` with every variable positive. The absent populations return in turn, the fastest to grow first."""
    near, trace = x.copy(), _RARE
    while (absent := closure.sites(near) == 0).any():
        near += trace * _fastest_invader(closure, near, sides, absent, trace)
        trace = max(trace * _RARE, 1e-160)
    if near.all():
        return near
    return np.where(near == 0, np.maximum(_RARE * closure.uncorrelated(closure.sites(near)), 1e-250), near)


def _fastest_invader(closure: Closure, x: Array, sides: Mask, absent: Mask, trace: float) -> Array:
    """The proportions that a trace of the `absent` populations tends to. Any that fall behind are 0."""
    members = closure.populations[absent]
    involved = members.any(axis=0)
    shares = _first_arrivals(closure, x, sides, absent, trace) * involved
    for _ in range(_MAX_ITERATIONS):
        live = np.flatnonzero(shares)
        y, slopes = shares[live], closure.jacobian(x + trace * shares, sides)[live][:, live]
        change, scale = slopes @ y, abs(slopes.diagonal()).max()
        error = abs(change - change.sum() * y).sum()
        if not error > 1e-11 * scale:
            break
        amounts = members[:, live] @ y
        growth = ((members[:, live] @ change)[amounts > 0] / amounts[amounts > 0]).max()
        y = _inverse_step(slopes, y, growth, error)
        shares[live] = np.where(y > _BEHIND * y.sum(), y / y.sum(), 0)
        if error < 1e-7 * scale:  # the step has squared it
            break
    return shares


def _first_arrivals(closure: Closure, x: Array, sides: Mask, absent: Mask, trace: float) -> Array:
    """Lone individuals among the residents, and a little of all that they give rise to."""
    shares = closure.uncorrelated(np.where(absent, _RARE, 1)) * closure.populations[absent].any(axis=0)
    shares = np.where(shares > _RARE**1.5, 1.0, 0.0)
    involved = closure.populations[absent].any(axis=0)
    while True:
        change = closure.rates(x + trace * shares, sides) / trace
        new = involved & (shares == 0) & (change > 0)
        if not new.any():
            return shares / shares.sum()
        shares[new] = 1


def _inverse_step(slopes: Array, y: Array, growth: float, margin: float) -> Array:
    """The solution turns negative if the shift is below the true growth, and the margin is then widened."""
    for _ in range(_MAX_ITERATIONS):
        *_, stepped, singular = dgesv(np.diag(np.full(len(y), growth + margin)) - slopes, y)
        if not singular and stepped.min() > -1e-3 * stepped.max() and stepped.max() > 0:
            return np.asarray(abs(stepped))
        margin *= 4
    return y
