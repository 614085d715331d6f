"""One visitor's lattice, with the mean field keeping pace. It knows nothing of pages."""

from collections.abc import Mapping
from copy import copy

from lattice.app.theory import LiveTheory
from lattice.core.arguments import whole
from lattice.model.definition import LatticeModel, require_lattice
from lattice.simulation.live import LiveLattice


class Session:
    def __init__(self, model: LatticeModel, seed: int) -> None:
        self.model = model
        self.restart(seed)

    def restart(self, seed: object) -> None:
        """Go back to time 0, with the settings as they are now."""
        self.lattice, self.theory = LiveLattice(self.model, whole("seed", seed, least=0)), LiveTheory(self.model)

    def change(self, overrides: Mapping[str, object]) -> None:
        """Act on the running lattice. If a setting is refused, nothing changes."""
        model, theory = require_lattice(self.model.replace(overrides), "the explorer"), copy(self.theory)
        theory.retune(model)
        self.lattice.retune(model)
        self.model, self.theory = model, theory

    def step(self, duration: float) -> None:
        self.lattice.advance(duration)
        self.theory.advance_to(self.lattice.time)
