"""What a `Runner` needs of a task."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import Model
from lattice.simulation.checkpoint import SavedState

Arrays = dict[str, NDArray[Any]]
Report = Callable[[float], None]


class Work(ABC):
    """A task that can be pickled, and whose outcome depends on nothing else.

    Attributes:
        name: Unique in its study, and fit for the name of a file.
        replicas: Those that it runs; the progress bar counts them.
        fingerprint: A digest of all that decides its outcome, as `fingerprint_of` gives.
        place: What names it in its errors, if anything need.
    """

    name: str
    replicas: range
    fingerprint: str
    place: str = ""

    @abstractmethod
    def run(self, report: Report) -> Arrays:
        """Do the work, calling `report` often with the replicas' worth done since the last call."""

    def resume(self, report: Report, saved: SavedState) -> Arrays:
        """Like `run`, under a checkpoint. A long task goes on from `saved`, and keeps it up to date."""
        return self.run(report)

    def prepare(self, announce: bool) -> None:
        """Compile and build what threads will share. It is called in the main thread, which hears Ctrl-C."""
        return

    def memory(self, tasks: int) -> int:
        """Bytes that so many such tasks take while they run, if that is much."""
        return 0


def fingerprint_of(*parts: object) -> str:
    """A digest of models, arrays, plain values, and mappings of these."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Mapping):
            part = fingerprint_of(*(entry for pair in part.items() for entry in pair))
        elif isinstance(part, np.ndarray):
            part = part.shape, hashlib.sha256(part.tobytes()).hexdigest()
        digest.update((part.to_toml() if isinstance(part, Model) else str(part)).encode() + b"\0")
    return digest.hexdigest()
