"""One lattice that runs a step at a time, and whose settings can change as it runs."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OUTSIDE
from lattice.simulation.engines.scalar import ScalarEngine
from lattice_kernels.timing import ATTEMPTS_PER_CALL, Records

_MOST_ATTEMPTS_PER_TIME = 1e12


class LiveLattice:
    def __init__(self, model: LatticeModel, seed: int) -> None:
        self._rng, self.time = np.random.default_rng(seed), 0.0
        self._start(model, model)

    def retune(self, model: LatticeModel) -> None:
        """Go on from the present state under `model`, whose sites must be the same."""
        self._start(model, replace(model, start_map=self._batch.states(1).reshape(model.habitat.shape)))

    def advance(self, duration: float) -> None:
        """Run for `duration`, or for less if that would hold up the caller for more than a moment."""
        duration = min(duration, ATTEMPTS_PER_CALL / self._batch.engine.rules.attempt_rate)
        species = len(self.model.species)
        counts, caught = np.zeros((1, 1, 2, species), np.int32), np.zeros((1, 1, species), np.int64)
        records = Records(np.array([self._batch.now + duration]), counts, caught, np.zeros((1, 2, species)))
        while not self._batch.advance(records, 0):
            pass
        self.time += duration
        self.density: NDArray[np.float64] = counts[0, 0] / self.model.habitat.sites  # by patch and species

    def states(self) -> NDArray[np.int8]:
        """The grid: -1 outside the habitat, 0 for empty, then the species."""
        zones = self.model.habitat.patches
        return np.where(zones == OUTSIDE, -1, self._batch.states(1).reshape(zones.shape).view(np.int8))

    def _start(self, model: LatticeModel, with_start: LatticeModel) -> None:
        engine = ScalarEngine(with_start)
        if not engine.rules.attempt_rate < _MOST_ATTEMPTS_PER_TIME:
            raise ModelError("the rates are too high for the lattice to move; lower the fastest")
        self.model, self._batch = model, engine.batch(self._rng)
        for _ in self._batch.populate():
            pass
        self.advance(0)
