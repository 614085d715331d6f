"""Spending replicas where the safe quota is uncertain."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lattice.studies.risk_curve import RiskCurve

FOUND, NONE_SAFE, ALL_SAFE = "found", "none safe", "all safe"

# Each round of refinement tries two quotas, this many probits on either side of the estimate. The wide ones
# give the curve's shape, and the near ones its level.
_OFFSETS = (0.4, 0.3, 0.15, 0.1, 0.05, 0.05, 0.05)
_ROUND_SIZE = 4  # replicas at each of them, in trials' worth
_WINDOW = 0.6  # probits within which trials are fitted
_BISECTIONS = 8
_CURVE_RISKS = (0.2, 0.4, 0.6, 0.8, 0.95)  # tried only to draw the curve

TRIALS = (3 + 2 * len(_OFFSETS)) * _ROUND_SIZE + _BISECTIONS + 4 + len(_CURVE_RISKS)  # about, in all


class Trial(NamedTuple):
    quota: float
    replicas: int
    collapses: int
    mean_yield: float  # catch per habitat site and unit of time
    design_effect: float

    @property
    def chance(self) -> float:
        return self.collapses / self.replicas


class Answer(NamedTuple):
    status: str
    value: float
    low: float
    high: float
    check: Trial  # at the value, and not used to find it; else at the end of the range that decided


# Runs one fresh ensemble at each quota, with that many trials' worth of replicas.
Experiment = Callable[[Sequence[float], int], list[Trial]]


def find_crossing(experiment: Experiment, risk: float, guess: float, ceiling: float) -> Answer:
    """The quota from 0 to `ceiling` at which the chance of collapse reaches `risk`."""
    trials = experiment([0.0], _ROUND_SIZE)
    if trials[0].chance > risk:
        return Answer(NONE_SAFE, math.nan, math.nan, math.nan, trials[0])
    safe, unsafe = 0.0, min(guess, ceiling)
    while True:
        trials += experiment([unsafe], _ROUND_SIZE if unsafe == ceiling else 1)
        if trials[-1].chance > risk:
            break
        if unsafe == ceiling:
            return Answer(ALL_SAFE, math.inf, math.inf, math.inf, trials[-1])
        safe, unsafe = unsafe, min(4 * unsafe, ceiling)
    for _ in range(8 * _BISECTIONS):
        if unsafe - safe < unsafe * 2.0**-_BISECTIONS:
            break
        trials += experiment([(safe + unsafe) / 2], 1)
        safe, unsafe = (safe, trials[-1].quota) if trials[-1].chance > risk else (trials[-1].quota, unsafe)

    def beside(probits: Sequence[float]) -> list[float]:
        # Held near, since a nearly flat fit would send trials far away.
        return [float(np.clip(value + step / slope, 0, min(ceiling, 2 * max(value, unsafe)))) for step in probits]

    value, slope = _fit(trials, risk).crossing()
    for offset in _OFFSETS:
        trials += experiment(beside([-offset, offset]), _ROUND_SIZE)
        fitted = _nearest(trials, value, _WINDOW / slope)
        value, slope = _fit(fitted, risk).crossing()
    value, low, high = _estimate(trials, fitted, risk, ceiling)
    experiment(beside(special.ndtri(_CURVE_RISKS) - special.ndtri(risk)), 1)
    return Answer(FOUND, value, low, high, experiment([value], _ROUND_SIZE)[0])


def _estimate(trials: list[Trial], fitted: list[Trial], risk: float, ceiling: float) -> tuple[float, float, float]:
    """The crossing and its interval, from `fitted` and as many more of `trials` as it takes.

    The nearest trials can look flat by chance, and then allow quotas that those further out exclude.
    """
    while True:
        curve = _fit(fitted, risk)
        value = curve.crossing()[0]
        low, high = curve.interval(value, 0.0, ceiling)
        reach = max(value - low, high - value)
        if len(wider := _nearest(trials, value, reach)) <= len(fitted):
            return value, low, high
        fitted = wider[: len(fitted) + 1]


def _nearest(trials: list[Trial], value: float, reach: float) -> list[Trial]:
    """Those within `reach`, or as far out as it takes to see the chance of collapse rise."""
    ordered = sorted(trials, key=lambda trial: abs(trial.quota - value))
    count = sum(abs(trial.quota - value) <= reach for trial in ordered)
    while count < len(ordered) and (
        len({trial.quota for trial in ordered[:count]}) < 2 or len({trial.chance for trial in ordered[:count]}) < 2
    ):
        count += 1
    return ordered[:count]


def _fit(trials: list[Trial], risk: float) -> RiskCurve:
    quotas, replicas, collapses, _, effects = np.array(trials).T
    return RiskCurve(quotas, collapses / effects, replicas / effects, risk)
