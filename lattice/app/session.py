"""One visitor's lattice, with the mean field keeping pace. It knows nothing of pages."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import whole
from lattice.meanfield.closures.sites import SiteClosure
from lattice.meanfield.integration.stepping import integrate_closure
from lattice.model.definition import LatticeModel, require_lattice
from lattice.simulation.live import LiveLattice

_HORIZON, _FORECAST_POINTS = 50, 501  # the mean field is solved this many steps ahead, so seldom


class Session:
    def __init__(self, model: LatticeModel, seed: int) -> None:
        self.model = model
        self.restart(seed)

    def restart(self, seed: object) -> None:
        """Go back to time 0, with the settings as they are now."""
        self.lattice = LiveLattice(self.model, whole("seed", seed, least=0))
        closure = SiteClosure(self.model, well_mixed=True)
        self.mean_field: NDArray[np.float64] = closure.density(closure.start)  # by patch and species
        self._forecast_times = np.zeros(1)

    def change(self, overrides: Mapping[str, object]) -> None:
        """Act on the running lattice. If a setting is refused, nothing changes."""
        model = require_lattice(self.model.replace(overrides), "the explorer")
        self.lattice.retune(model)
        if model.habitat.patch_sites != self.model.habitat.patch_sites:
            # The mean field has no places, so new patches get shares of its totals.
            self.mean_field = np.outer(_areas(model), self.mean_field.sum(axis=0))
        self.model, self._forecast_times = model, np.zeros(1)

    def step(self, duration: float) -> None:
        before = self.lattice.time
        self.lattice.advance(duration)
        now = self.lattice.time
        if now > self._forecast_times[-1]:
            self._solve_ahead(before, _HORIZON * (now - before))
        courses = self._forecast.reshape(_FORECAST_POINTS, -1).T
        self.mean_field = np.reshape([np.interp(now, self._forecast_times, course) for course in courses], (2, -1))

    def _solve_ahead(self, start: float, span: float) -> None:
        closure, areas = SiteClosure(self.model, well_mixed=True), _areas(self.model)
        empty = np.maximum(areas - self.mean_field.sum(axis=1), 0)
        closure.start = np.column_stack([empty, self.mean_field])[areas > 0].ravel()
        times = np.linspace(0, span, _FORECAST_POINTS)
        self._forecast = closure.density(integrate_closure(closure, times)[0])
        self._forecast_times = start + times


def _areas(model: LatticeModel) -> NDArray[np.float64]:
    return np.divide(model.habitat.patch_sites, model.habitat.sites)
