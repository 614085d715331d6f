"""Gathering outcomes into the arrays of a result."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import PATCHES
from lattice.core.memory import require_memory
from lattice.simulation.job import Outcome, Task

Variables = dict[Hashable, tuple[tuple[Hashable, ...], NDArray[Any]]]  # the dimensions after a sweep's, and the values


class Collector:
    """Densities and catches for one ensemble, or for one at each of an array of `points`."""

    def __init__(
        self,
        species: Sequence[str],
        times: NDArray[np.float64],
        replicas: int,
        points: tuple[int, ...] = (),
    ) -> None:
        self._species, self._times, self._width = species, times, 1
        require_memory(
            math.prod(points) * (replicas + 256) * len(times) * len(species) * 3 * 8,
            f"recording {len(times):,} times of replicas = {replicas * math.prod(points):,}",
            "raise every or lower replicas",
        )
        self._density = np.empty((*points, replicas, len(times), len(PATCHES), len(species)))
        self._catch = np.empty((*points, replicas, len(times), len(species)))
        self._patch_effect = np.empty((*points, len(times), len(PATCHES), len(species)))
        self._effect, self._sites = np.empty(points), np.empty((*points, len(PATCHES)), np.int64)

    def add(self, task: Task, outcome: Outcome) -> None:
        habitat, rows = task.job.model.habitat, slice(task.replicas.start, task.replicas.stop)
        np.divide(outcome.counts, habitat.sites, out=self._density[task.label][rows])
        np.divide(outcome.caught, habitat.sites, out=self._catch[task.label][rows])
        # From the first batch alone, so that it is the same for any number of replicas.
        if task.replicas.start == 0:
            self._patch_effect[task.label] = 1 + outcome.excess
            self._effect[task.label] = task.job.design_effect
            self._sites[task.label] = habitat.patch_sites
            self._width = max(self._width, task.job.width)

    def parts(self) -> tuple[Variables, Variables, dict[str, Any]]:
        """The variables, the coordinates that differ between points, and those that do not."""
        replicas = np.arange(self._catch.shape[-3])
        return (
            {
                "density": (("replica", "time", "patch", "species"), self._density),
                "catch": (("replica", "time", "species"), self._catch),
                "sites": (("patch",), self._sites),
            },
            {
                "design_effect": ((), self._effect),
                "patch_design_effect": (("time", "patch", "species"), self._patch_effect),
            },
            {
                "replica": replicas,
                "time": self._times,
                "patch": list(PATCHES),
                "species": list(self._species),
                "batch": ("replica", replicas // self._width),
            },
        )
