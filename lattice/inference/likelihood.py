"""The sampler's target: the likelihood of a census, estimated with as many runs as its noise calls for."""

from functools import partial

import numpy as np

from lattice.inference.arrays import Array
from lattice.inference.estimates import Chance
from lattice.inference.problem import Problem
from lattice.inference.sampler import Scores
from lattice.inference.tasks import Evaluator

# The standard deviation of an estimate's logarithm, times the power. Metropolis steps do most for their cost near
# here, and stick not far above (Doucet, Pitt, Deligiannidis and Kohn 2015).
_MOST_NOISE = 1.3
_PROBES = 64
# For normal noise, three in four pairs of estimates differ by less than this many standard deviations.
_THIRD_QUARTILE = 1.627
_RUNS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_RUNS_FOR_SCATTER = 32
_POINTS_FOR_SCATTER = 512  # at once, as each task returns a whole matrix
# Only the last estimate decides the posterior, so it alone is worth many runs to be exact, or to be quiet.
_MOST_EXACT_RUNS = {False: 2, True: 32}
# With fewer than 16 a point's own amount of chance is measured so roughly that the posterior shifts.
_SYNTHETIC_RUNS = {False: (2, 32), True: (16, 256)}


class Likelihood:
    """It starts with the exact estimate from one run, and turns to steadier ones as the power rises.

    Attributes:
        runs: How many runs make one estimate.
        chance: None while the estimate is exact.
    """

    def __init__(self, problem: Problem, evaluate: Evaluator, is_random: bool) -> None:
        self._problem, self._evaluate, self._is_random = problem, evaluate, is_random
        self.runs, self._adapted_at = 1, 0.0
        self.chance: Chance | None = None

    def score(self, points: Array) -> Scores:
        return self._score(points, self.runs, self.chance)

    def adapt(self, points: Array, power: float) -> bool:
        is_last = power == 1
        if not self._is_random or (not is_last and power < 1.5 * self._adapted_at):
            return False
        self._adapted_at, probes = power, _spread_over(points, _PROBES)

        def is_quiet(runs: int, chance: Chance | None) -> bool:
            return power * self._noise(probes, runs, chance) <= _MOST_NOISE

        def fewest(least: int, most: int, chance: Chance | None) -> int:
            return next((runs for runs in _RUNS if least <= runs < most and is_quiet(runs, chance)), most)

        before, most_exact = (self.runs, self.chance is None), _MOST_EXACT_RUNS[is_last]
        if self.chance is None and is_quiet(self.runs, None):
            return False
        may_be_exact = is_last or self.chance is None
        if (may_be_exact and is_quiet(most_exact, None)) or not (chance := self._measure_chance(points, is_last)):
            self.runs, self.chance = fewest(2, most_exact, None), None
            return before != (self.runs, True)
        least, most = _SYNTHETIC_RUNS[is_last]
        self.runs, self.chance = fewest(max(self.runs, least), most, chance), chance
        return True

    def _score(self, points: Array, runs: int, chance: Chance | None) -> Scores:
        measure = partial(self._problem.score, runs, chance)
        found = self._evaluate(measure, points, runs, chance.covariance if chance else "exact")
        return Scores(found["log_likelihood"], found["hidden"])

    def _noise(self, points: Array, runs: int, chance: Chance | None) -> float:
        first, second = np.split(self._score(np.tile(points, (2, 1)), runs, chance).log_likelihood, 2)
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(abs(first - second), nan=np.inf, posinf=np.inf)
        return float(np.quantile(gaps, 0.75, method="higher")) / _THIRD_QUARTILE

    def _measure_chance(self, points: Array, is_last: bool) -> Chance | None:
        """None if the runs that can have given the data do not differ in their sightings."""
        problem = self._problem
        sightings = len(problem.observed.log_sightings)
        # The last pattern's error moves all draws together, so it must shrink as they become more.
        count = max(len(points) * min(1 + sightings // 100, 2), 2 * sightings) if is_last else max(sightings // 2, 16)
        measure = partial(problem.scatter, _RUNS_FOR_SCATTER)
        scatter, sizes = np.zeros(()), np.zeros(0)
        for part in np.array_split(_spread_over(points, count), -(-count // _POINTS_FOR_SCATTER)):
            found = self._evaluate(measure, part, _RUNS_FOR_SCATTER, "scatter")
            scatter, sizes = scatter + found["scatter"].sum(axis=0), np.append(sizes, found["sizes"])
        variances = problem.observed.variances(np.median(problem.parts(points)[1], axis=0))
        return Chance.pooled(scatter, sizes, variances) if len(sizes) else None


def _spread_over(points: Array, count: int) -> Array:
    return points[np.arange(count) * len(points) // count]
