"""What an engine must offer."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.timing import Records


class Batch(Protocol):
    """Replicas that run together."""

    @property
    def now(self) -> float: ...

    def populate(self) -> Iterator[None]:
        """Set the start. It pauses now and then, so that filling a huge lattice can be interrupted."""

    def advance(self, records: Records, reached: int) -> int:
        """Run on for a moment from the first `reached` records, and return how many are filled then."""

    def states(self, replicas: int) -> NDArray[np.uint8]:
        """The first replicas' states, by replica and site."""


class Engine(Protocol):
    """A model made ready to run. Its batches share it, from any thread."""

    width: int  # replicas to a batch

    def batch(self, rng: np.random.Generator) -> Batch: ...


SITES_PER_PAUSE = 2**18
