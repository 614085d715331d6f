"""Gathering outcomes into the arrays of a result."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lattice.core.arguments import PATCHES
from lattice.core.memory import require_memory
from lattice.simulation.job import Outcome, Task


class Collector:
    """Densities and catches for one ensemble, or for one at each point of `axes`."""

    def __init__(
        self,
        species: Sequence[str],
        times: NDArray[np.float64],
        replicas: int,
        axes: Mapping[str, Sequence[Any]],
    ) -> None:
        self._species, self._times, self._axes, self._width = species, times, axes, 1
        points = tuple(len(values) for values in axes.values())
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

    def dataset(self, attrs: Mapping[str, object], **further: Any) -> xr.Dataset:
        axes, replicas = tuple(self._axes), np.arange(self._catch.shape[-3])
        return xr.Dataset(
            {
                "density": ((*axes, "replica", "time", "patch", "species"), self._density),
                "catch": ((*axes, "replica", "time", "species"), self._catch),
                "sites": ((*axes, "patch"), self._sites),
                **further,
            },
            coords={
                **{name: list(values) for name, values in self._axes.items()},
                "replica": replicas,
                "time": self._times,
                "patch": list(PATCHES),
                "species": list(self._species),
                "batch": ("replica", replicas // self._width),
                "design_effect": (axes, self._effect),
                "patch_design_effect": ((*axes, "time", "patch", "species"), self._patch_effect),
            },
            attrs=attrs,
        )
