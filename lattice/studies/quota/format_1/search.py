"""The quotas that the first release tried, in their order."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lattice.studies.quota.format_1.risk_curve import RiskCurve
from lattice.studies.quota.search import Experiment, Trial

# Each round of refinement tries two quotas, this many probits on either side of the estimate. The wide ones
# give the curve's shape, and the near ones its level.
_OFFSETS = (0.4, 0.3, 0.15, 0.1, 0.05, 0.05, 0.05)
_ROUND_SIZE = 4  # replicas at each of them, in trials' worth
_WINDOW = 0.6  # probits within which trials are fitted
_BISECTIONS = 8
_CURVE_RISKS = (0.2, 0.4, 0.6, 0.8, 0.95)  # tried only to draw the curve


def search(experiment: Experiment, risk: float, guess: float, ceiling: float) -> None:
    trials = experiment([0.0], _ROUND_SIZE)
    if trials[0].chance > risk:
        return
    safe, unsafe = 0.0, min(guess, ceiling)
    while True:
        trials += experiment([unsafe], _ROUND_SIZE if unsafe == ceiling else 1)
        if trials[-1].chance > risk:
            break
        if unsafe == ceiling:
            return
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
    value = _estimate(trials, fitted, risk, ceiling)
    experiment(beside(special.ndtri(_CURVE_RISKS) - special.ndtri(risk)), 1)
    experiment([value], _ROUND_SIZE)


def _estimate(trials: list[Trial], fitted: list[Trial], risk: float, ceiling: float) -> float:
    """The crossing, from `fitted` and as many more of `trials` as its interval reaches."""
    while True:
        curve = _fit(fitted, risk)
        value = curve.crossing()[0]
        low, high = curve.interval(value, 0.0, ceiling)
        reach = max(value - low, high - value)
        if len(wider := _nearest(trials, value, reach)) <= len(fitted):
            return value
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
