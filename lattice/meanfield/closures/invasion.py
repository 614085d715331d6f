"""The Jacobian of a cluster closure where some populations are absent.

How fast a rare population grows depends on its neighbours, and so on the surroundings that it makes for itself. A
trace y of it changes at a rate G(y) that doubles when y does, but is not linear. It settles into fixed proportions,
at which G(y) = growth * y, and the Jacobian is taken there. Since G(y) = J y for G's own Jacobian J, Newton's method
for those proportions is inverse iteration: y becomes (shift - J)^-1 y, with a shift just above the growth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from lattice.meanfield.closures.closure import Closure
from lattice.meanfield.system import Array, Mask

# A trace too small to change anything that is commoner.
_RARE = 1e-20
_RAREST = 1e-160
_SETTLED = 1e-13
_MAX_ITERATIONS = 40


@dataclass
class _Invader:
    """Absent populations that give rise to each other, such as one species on both sides of a border."""

    variables: Array
    size: float
    shares: Array

    def improve(self, jacobian: Array) -> bool:
        """Move `shares` towards their fixed proportions. False if they are there."""
        slopes = jacobian.take(self.variables, 0).take(self.variables, 1)
        change = slopes @ self.shares
        growth = change.sum()
        margin = abs(change - growth * self.shares).sum()
        if not margin > _SETTLED * abs(slopes.diagonal()).max():
            return False
        for _ in range(_MAX_ITERATIONS):
            *_, stepped, singular = dgesv((growth + margin) * np.eye(len(slopes)) - slopes, self.shares)
            # The solution turns negative if the shift is below the true growth.
            if not singular and stepped.min() > -1e-3 * stepped.max():
                self.shares = abs(stepped) / abs(stepped).sum()
                return True
            margin *= 4
        return False


class Invasions:
    """The invaders of a closure's states. Each is kept, since the next state along a branch needs nearly the same.

    `populations[variable, site]` are those of the closure's arrangements.
    """

    def __init__(self, populations: Array) -> None:
        self._populations = populations
        self._invaders: dict[bytes, list[_Invader]] = {}

    def jacobian(self, closure: Closure, x: Array, sides: Mask, acting: Mask) -> Array:
        """That at `x` with a settled trace of all that is absent. `acting` marks the rates that are not 0."""
        if x.all():
            return closure.jacobian(x, sides)
        key = np.append(x != 0, acting).tobytes()
        # A part that has all but vanished could not make itself felt in time, if it now grows fastest.
        if key not in self._invaders or any(one.shares.min() < 1e-10 for one in self._invaders[key]):
            self._invaders[key] = self._find_invaders(closure, x, sides)
        invaders, near = self._invaders[key], x.copy()
        for invader in invaders:
            near[invader.variables] = invader.size * invader.shares
        # Arrangements that no invader makes still need neighbours to be drawn for them.
        near = np.where(near == 0, np.maximum(_RARE * closure.uncorrelated(closure.sites(near)), 1e-250), near)
        for _ in range(_MAX_ITERATIONS):
            jacobian = closure.jacobian(near, sides)
            moved = [invader for invader in invaders if invader.improve(jacobian)]
            for invader in moved:
                near[invader.variables] = invader.size * invader.shares
            if not moved:
                break
        return jacobian

    def _find_invaders(self, closure: Closure, x: Array, sides: Mask) -> list[_Invader]:
        """Each is far rarer than those that it gives rise to, so that they too have surroundings of their own."""
        absent = np.flatnonzero(closure.sites(x) == 0)
        members, lone = closure.populations[absent], np.isin(self._populations, absent).sum(axis=1) == 1
        # Row k: the variables that follow from lone arrivals of the k-th absent population.
        reached, new = np.zeros_like(members), members & lone
        while new.any():
            reached |= new
            # Two traces meet too seldom to pass this threshold.
            new = (closure.rates(x + _RARE**2 * reached, sides) > _RARE**3) & members.any(axis=0) & ~reached
        offspring = reached @ members.T
        kin = np.unique(offspring & offspring.T, axis=0)
        invaders = []
        for family in kin[kin.any(axis=1)]:
            variables = np.flatnonzero(reached[family].any(axis=0) & members[family].any(axis=0))
            generations = np.count_nonzero(kin @ offspring[family].any(axis=0))
            shares = np.where(lone[variables], 1, 0.1)
            invaders.append(_Invader(variables, max(_RARE**generations, _RAREST), shares / shares.sum()))
        return invaders
