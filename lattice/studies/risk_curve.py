"""Where the chance of collapse crosses the accepted risk, from trials on either side."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

_DEVIANCE_95 = special.chdtri(1, 0.05)


@dataclass(frozen=True)
class ProbitFit:
    """The line probit(chance) = probit(risk) + slope (quota - crossing), fitted by maximum likelihood."""

    quotas: NDArray[np.float64]
    collapses: NDArray[np.float64]
    replicas: NDArray[np.float64]
    risk: float

    def crossing(self) -> tuple[float, float]:
        """The best crossing within the span of the trials, and its slope."""
        candidates = np.unique(
            np.concatenate([self.quotas, np.linspace(self.quotas.min(), self.quotas.max(), 9)])
        )
        candidates = np.sort(np.concatenate([candidates, (candidates[1:] + candidates[:-1]) / 2]))
        best = int(np.argmin([self._profile(quota)[0] for quota in candidates]))
        bounds = candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)]
        found = optimize.minimize_scalar(
            lambda quota: self._profile(quota)[0], bounds=bounds, options={"xatol": 1e-6 * self._span}
        )
        return float(found.x), self._profile(found.x)[1]

    def interval(self, crossing: float, lowest: float, highest: float) -> tuple[float, float]:
        """The 95% profile-likelihood interval. It stays honest where the curve is flat or a step."""
        limit = self._profile(crossing)[0] + _DEVIANCE_95

        def excess(quota: float) -> float:
            return self._profile(quota)[0] - limit

        low, high = (
            end if excess(end) <= 0 else optimize.brentq(excess, end, crossing, xtol=1e-6 * self._span)
            for end in (lowest, highest)
        )
        return low, high

    @property
    def _span(self) -> float:
        return float(np.ptp(self.quotas))

    def _profile(self, crossing: float) -> tuple[float, float]:
        """The least deviance of a rising line through this crossing, and that line's slope."""
        offsets, survivals = (self.quotas - crossing) / self._span, self.replicas - self.collapses

        def deviance(log_slope: float) -> float:
            probits = special.ndtri(self.risk) + np.exp(log_slope) * offsets
            return float(
                -2 * (self.collapses @ special.log_ndtr(probits) + survivals @ special.log_ndtr(-probits))
            )

        found = optimize.minimize_scalar(deviance, bounds=(-8, 16))
        return float(found.fun), float(np.exp(found.x)) / self._span
