"""The mean field, keeping pace with a running lattice."""

import numpy as np
from numpy.typing import NDArray

from lattice.meanfield.building import build_closure
from lattice.meanfield.closures import DEFAULT_CLOSURE
from lattice.meanfield.integration.closures import integrate_closure
from lattice.model.definition import LatticeModel
from lattice.model.periods.live import LivePeriods

_HORIZON, _POINTS_PER_STEP = 50, 10  # it is solved up to this many steps ahead, so seldom


class LiveTheory:
    """It follows the model's periods with each draw at its mean, and with its own stock."""

    def __init__(self, model: LatticeModel) -> None:
        self.time, self.periods = 0.0, LivePeriods(model, None)
        self._closure = build_closure(model, DEFAULT_CLOSURE)
        self._state, self._times = self._closure.starts(self.periods.initial), np.zeros(1)
        self.periods.begin(self._closure.class_density(self._state))

    @property
    def density(self) -> NDArray[np.float64]:
        """By patch and species."""
        return self._closure.density(self._state)

    def retune(self, model: LatticeModel) -> None:
        """Go on from the present state under `model`. If it is refused, nothing changes."""
        closure, density = build_closure(model, DEFAULT_CLOSURE), self._closure.class_density(self._state)
        self.periods = self.periods.retuned(model, self.time)
        if (sites := model.habitat.class_sites) != self._closure.model.habitat.class_sites:
            # The mean field has no places, so new classes get shares of its totals.
            density = np.outer(sites, density.sum(axis=0)) / model.habitat.sites
        self._closure, self._state, self._times = closure, closure.mixed(density), np.zeros(1)

    def advance_to(self, time: float) -> None:
        step = time - self.time
        while self.time < time or self.time >= self.periods.current.end:
            if self.time >= self.periods.current.end:
                self.periods.begin(self._closure.class_density(self._state))
            if self.time < (stop := min(time, self.periods.current.end)):
                if stop > self._times[-1]:
                    self._solve_ahead(step)
                state = np.array([np.interp(stop, self._times, course) for course in self._forecast.T])
                self.time, self._state = stop, state

    def _solve_ahead(self, step: float) -> None:
        period = self.periods.current
        assert period.rates is not None
        end = min(self.time + _HORIZON * step, period.end)
        times = np.linspace(self.time, end, _POINTS_PER_STEP * max(round((end - self.time) / step), 1) + 1)
        closure = self._closure.with_rates(period.rates).starting_from(self._state)
        self._forecast, self._times = integrate_closure(closure, times - self.time).states, times
