"""Where the chance of collapse crosses the accepted risk, from trials at several quotas."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]

_SURE = 3.3  # standard errors; many, since every run of neighbouring trials is tested
_NEAR, _PROBABLY = 0.3, 2.0  # a trial further than so many probits from the risk, by so many errors, is not fitted
# A chi-squared of 3.84 gives 95% for a curve of known form and trials placed in advance. Here the trials choose both.
_MISFIT = 5.0
# Where that allows this share of the quota, the curve is flat, and chance has a long stretch in which to feign a rise.
_FLAT, _MISFIT_IF_FLAT = 0.2, 7.5
_GRID = 17


class Crossing(NamedTuple):
    value: float
    low: float
    high: float


class RiskCurve:
    """What trials tell of a chance that never falls as the quota rises from 0 to `ceiling`.

    `replicas` and `collapses` are in effective replicas.
    """

    def __init__(self, quotas: Floats, replicas: Floats, collapses: Floats, risk: float, ceiling: float) -> None:
        self.quotas, places = np.unique(quotas, return_inverse=True)
        self._replicas, self._collapses = np.bincount(places, replicas), np.bincount(places, collapses)
        self.chances, self._risk, self._ceiling = self._collapses / self._replicas, risk, ceiling
        self.surely_safe, self.surely_unsafe = self._bracket(risk, _SURE)

    def crossing(self) -> Crossing:
        """The estimate, with its 95% interval. At 0 or the ceiling, either stands for all that lies beyond.

        The interval holds each quota at which some convex or concave curve crosses the risk and fits the nearby trials
        nearly as well as the best does. No form is assumed, so a flat stretch widens it as it should.
        """
        low, high = sorted(np.clip([self.surely_safe, self.surely_unsafe], 0, self._ceiling).tolist())
        below, above = special.ndtr(special.ndtri(self._risk) + np.array([-_NEAR, _NEAR]))
        near = (self.quotas > self._bracket(below, _PROBABLY)[0]) & (self.quotas < self._bracket(above, _PROBABLY)[1])
        if low == high or not near.any():
            return Crossing((low + high) / 2, low, high)
        # On the arcsine scale a share's variance does not depend on the share; the quarters take out its bias.
        replicas = self._replicas[near]
        weights, shares = 2 * np.sqrt(replicas), (self._collapses[near] + 0.25) / (replicas + 0.5)
        scores = weights * (np.arcsin(np.sqrt(shares)) - math.asin(math.sqrt(self._risk)))
        for _ in range(2):  # the second grid spans what the first allows
            tried = np.linspace(low, high, _GRID)
            misfits = self._misfits(tried, self.quotas[near], weights, scores)
            misfits -= misfits.min()
            fitting = tried[misfits <= _MISFIT]
            allowed = _MISFIT_IF_FLAT if np.ptp(fitting) > _FLAT * fitting[-1] else _MISFIT
            first, last = np.flatnonzero(misfits <= allowed)[[0, -1]]
            ends = [first, max(first - 1, 0)], [last, min(last + 1, _GRID - 1)]
            low, high = (tried[outer] for _, outer in ends)
        low, high = (float(np.interp(allowed, misfits[pair], tried[pair])) for pair in ends)
        if tried[0] == 0 == misfits[0] and self.chances[0] > self._risk:
            return Crossing(0.0, low, high)
        if tried[-1] == self._ceiling == self.quotas[-1] and misfits[-1] == 0 and self.chances[-1] <= self._risk:
            return Crossing(self._ceiling, low, high)
        # The mean under the likelihood, which is steadier than its peak.
        return Crossing(float(np.clip(np.average(tried, weights=np.exp(-misfits / 2)), low, high)), low, high)

    def _bracket(self, level: float, errors: float) -> tuple[float, float]:
        """The largest quota known to have a chance under `level`, and the smallest known to have one over it.

        If neighbouring trials together lie under it, so does the first of them; if over, the last.
        """
        first, last = np.triu_indices(len(self.quotas))
        totals = (np.append(0, counts.cumsum()) for counts in (self._replicas, self._collapses))
        replicas, collapses = (total[last + 1] - total[first] for total in totals)
        chances = np.clip(collapses / replicas, 0, 1)
        deviances = 2 * replicas * (special.rel_entr(chances, level) + special.rel_entr(1 - chances, 1 - level))
        is_clear = deviances > errors**2
        return (
            float(self.quotas[first[is_clear & (chances < level)]].max(initial=-math.inf)),
            float(self.quotas[last[is_clear & (chances > level)]].min(initial=math.inf)),
        )

    def _misfits(self, crossings: Floats, quotas: Floats, weights: Floats, scores: Floats) -> Floats:
        """For each crossing, the least chi-squared of a rising curve through the risk there that bends only one way."""
        distances = (quotas - crossings[:, None]) / np.ptp([*quotas, *crossings])
        knots = np.pad(distances, ((0, 0), (0, 2)))[:, None]  # at each trial, at the crossing, and one to spare
        # Such a curve is a sum of hinges with positive weights. At an end of the range it may also miss the risk.
        bases = np.array([side(distances[..., None], knots) - side(0, knots) for side in (np.maximum, np.minimum)])
        bases[..., -1] = ((crossings == 0) * 1.0 - (crossings == self._ceiling))[:, None]
        bases *= weights[:, None]
        norms = [[optimize.nnls(basis, scores, maxiter=100 * len(basis) + 100)[1] for basis in way] for way in bases]
        return np.asarray(np.min(norms, axis=0) ** 2)
