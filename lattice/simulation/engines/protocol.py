"""What an engine must offer."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates
from lattice_kernels.timing import Records

Arrays = dict[str, NDArray[Any]]

SITES_PER_PAUSE = 2**18


class Batch(Protocol):
    """Replicas that run together. Call `populate`, then `set_rates`, and then the rest in any order."""

    @property
    def now(self) -> float:
        """The time that all its replicas have reached."""

    def populate(self, initial: NDArray[np.float64]) -> Iterator[None]:
        """Set the start, from the model's map or else from densities by replica (or one row) and species.

        It pauses now and then, so that filling a huge lattice can be interrupted.
        """

    def set_rates(self, rates: Rates) -> None:
        """Put `rates` in force from now on."""

    def advance(self, records: Records, reached: int, until: float) -> int:
        """Run on for a moment, at most to `until`, from the first `reached` records. Returns how many are then full."""

    def counts(self) -> NDArray[np.int32]:
        """Sites now held, by class, species and replica."""

    def states(self, replicas: range) -> NDArray[np.uint8]:
        """The states of some replicas of the batch, by replica and site."""

    def save(self) -> Arrays:
        """All that a new batch needs to go on from here, besides its generator and its rates."""

    def restore(self, saved: Arrays, rates: Rates) -> None:
        """In place of `populate`, go on from where another batch was saved."""


class Engine(Protocol):
    """A model's rules and habitat, made ready to run. Its batches share it, from any thread."""

    width: int  # replicas to a batch

    def batch(self, rng: np.random.Generator) -> Batch:
        """A new batch, all of whose draws follow from `rng`."""


def new_records(model: LatticeModel, times: NDArray[np.float64], width: int) -> Records:
    """Empty records for a batch of `width` replicas."""
    classes, species = len(model.habitat.class_sites), len(model.species)
    counts = np.zeros((len(times), classes, species, width), np.int32)
    return Records(np.array(times, float), counts, np.zeros((len(times), species, width), np.int64))
