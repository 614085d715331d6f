"""The curve that the first release fitted, to choose its next trials."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]

_DEVIANCE_95 = special.chdtri(1, 0.05)

# Per span of the trials; 0 is a straight line.
_BENDS = np.array([-4, -2, -1, 0, 1, 2, 3, 4.5, 7])
_LOG_SLOPES = (-8.0, 16.0)


@dataclass(frozen=True)
class RiskCurve:
    """probit(chance) = probit(risk) + slope (exp(bend d) - 1) / bend, at a distance d from the crossing.

    It is fitted by maximum likelihood, and always rises.
    """

    quotas: Floats
    collapses: Floats
    replicas: Floats
    risk: float

    def crossing(self) -> tuple[float, float]:
        """The best crossing within the span of the trials, and the slope there."""
        tried = np.union1d(self.quotas, np.linspace(self.quotas.min(), self.quotas.max(), 9))
        for _ in range(5):
            deviances, slopes = self._profile(tried)
            best = int(np.argmin(deviances))
            found = float(tried[best]), float(slopes[best])
            tried = np.linspace(tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)], 9)
        return found

    def interval(self, crossing: float, lowest: float, highest: float) -> tuple[float, float]:
        """Its profile-likelihood interval."""
        limit = self._profile(np.array([crossing]))[0][0] + _DEVIANCE_95

        def excess(quota: float) -> float:
            return float(self._profile(np.array([quota]))[0][0] - limit)

        low, high = (
            end if excess(end) <= 0 else optimize.brentq(excess, end, crossing, xtol=1e-5 * np.ptp(self.quotas))
            for end in (lowest, highest)
        )
        return low, high

    def _profile(self, crossings: Floats) -> tuple[Floats, Floats]:
        """For each crossing, the least deviance of a curve through it, and that curve's slope."""
        span, survivals, level = np.ptp(self.quotas), self.replicas - self.collapses, special.ndtri(self.risk)
        distances = (self.quotas - crossings[:, None, None]) / span  # by crossing, bend and trial
        shapes = distances * special.exprel(np.clip(_BENDS[:, None] * distances, -30, 30))
        # The likelihood is concave in the slope, so bisecting on the sign of its derivative finds the peak.
        log_slopes, step = np.full((*shapes.shape[:2], 1), np.mean(_LOG_SLOPES)), np.ptp(_LOG_SLOPES) / 4
        while step > 1e-3:
            scaled = (level + np.exp(log_slopes) * shapes) / np.sqrt(2)
            pull = self.collapses / special.erfcx(-scaled) - survivals / special.erfcx(scaled)
            log_slopes += np.copysign(step, (pull * shapes).sum(axis=-1, keepdims=True))
            step /= 2
        probits = level + np.exp(log_slopes) * shapes
        deviances = -2 * (special.log_ndtr(probits) @ self.collapses + special.log_ndtr(-probits) @ survivals)
        best = np.arange(len(crossings)), deviances.argmin(axis=1)
        return deviances[best], np.exp(log_slopes[..., 0][best]) / span
