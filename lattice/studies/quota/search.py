"""Spending replicas where the safe quota is uncertain."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lattice.studies.quota.risk_curve import RiskCurve

FOUND, NONE_SAFE, ALL_SAFE = "found", "none safe", "all safe"

# Each round tries a quota on either side of the estimate, this share of the way to the ends of its interval.
_REACHES = (1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5)
_ROUND_SIZE = 4  # replicas at each of them, in trials' worth
_UNDECIDED = 4  # trials that are neither surely safe nor surely unsafe, at which bisecting stops
_FINEST = 2.0**-10  # share of the quota, likewise
_MOST_BISECTIONS = 64
_CURVE_POINTS = 5  # tried only to draw the curve

_BEFORE_ROUNDS = _ROUND_SIZE + 12
TRIALS = _BEFORE_ROUNDS + (2 * len(_REACHES) + 1) * _ROUND_SIZE + _CURVE_POINTS  # about, in all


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


def find_crossing(
    experiment: Experiment, risk: float, guess: float, ceiling: float, known: Sequence[Trial] = (), spent: float = 0
) -> Answer:
    """The quota from 0 to `ceiling` at which the chance of collapse reaches `risk`.

    Trials that are `known` already count towards it, and the trials' worth that they `spent` is not spent again.
    """
    trials = list(known)

    def after(quotas: Sequence[float], size: int) -> RiskCurve:
        trials.extend(experiment(quotas, size) if quotas else ())
        tried, replicas, collapses, _, effects = np.array(trials).T
        return RiskCurve(tried, replicas / effects, collapses / effects, risk, ceiling)

    curve = after([] if any(trial.quota == 0 for trial in trials) else [0.0], _ROUND_SIZE)
    while curve.surely_unsafe == math.inf and curve.quotas[-1] < ceiling:
        quota = min(max(4 * float(curve.quotas[-1]), guess), ceiling)
        curve = after([quota], _ROUND_SIZE if quota == ceiling else 1)
    for _ in range(_MOST_BISECTIONS):
        within = curve.quotas[(curve.quotas >= curve.surely_safe) & (curve.quotas <= curve.surely_unsafe)]
        if not 2 <= len(within) < 2 + _UNDECIDED or np.ptp(within) < _FINEST * within[-1]:
            break
        curve = after([float(within[np.diff(within).argmax() :][:2].mean())], 1)

    value, low, high = curve.crossing()
    for reach in _REACHES[int(max(spent - _BEFORE_ROUNDS, 0) / (2 * _ROUND_SIZE)) :]:
        if low == high:
            break
        beside = [max(value - reach * (value - low), value / 2), value + reach * (high - value)]
        # An end that rests on one sure trial moves only if the gap beside that trial is halved.
        if low == curve.surely_safe:
            beside[0] = (low + curve.quotas[curve.quotas > low].min(initial=high)) / 2
        if high == curve.surely_unsafe:
            beside[1] = (high + curve.quotas[curve.quotas < high].max(initial=low)) / 2
        curve = after([min(_rounded(quota, high - low), ceiling) for quota in beside], _ROUND_SIZE)
        value, low, high = curve.crossing()

    # A verdict that is not sure keeps an interval, of the quotas that may yet be the answer.
    top = math.inf if high == ceiling else high
    if value == 0:
        return Answer(NONE_SAFE, math.nan, *((0.0, top) if high else (math.nan, math.nan)), _pooled(trials, 0))
    if value == ceiling:
        return Answer(ALL_SAFE, math.inf, math.inf if low == ceiling else low, math.inf, _pooled(trials, ceiling))
    hopeless = curve.quotas[(curve.chances > max(0.95, risk)) & (curve.quotas > high)].min(initial=curve.quotas[-1])
    if hopeless > high:
        experiment([_rounded(quota, hopeless - high) for quota in _between(high, hopeless)], 1)
    value = min(max(_rounded(value, (high - low) / 64), low), high)
    return Answer(FOUND, value, low, top, experiment([value], _ROUND_SIZE)[0])


def _between(low: float, high: float) -> list[float]:
    """Closer together near `low`, where the curve rises."""
    return [low + (high - low) * (step / (_CURVE_POINTS + 1)) ** 2 for step in range(1, _CURVE_POINTS + 1)]


def _rounded(quota: float, scale: float) -> float:
    """To a small part of `scale`, so that the last digits of a fit, which differ between machines, change no trial."""
    step = 2.0 ** (math.frexp(scale)[1] - 8)
    return round(quota / step) * step if scale else quota


def _pooled(trials: list[Trial], quota: float) -> Trial:
    _, replicas, collapses, *means = np.array([trial for trial in trials if trial.quota == quota]).T
    mean_yield, effect = np.average(means, axis=1, weights=replicas).tolist()
    return Trial(quota, int(replicas.sum()), int(collapses.sum()), mean_yield, effect)
