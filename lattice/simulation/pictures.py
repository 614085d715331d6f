"""The maps that an ensemble keeps: snapshots, one final state, and occupancy."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import finite, whole
from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OUTSIDE
from lattice.simulation.tasks import Part

_ROUNDING = 1e-10  # of the run's length, by which a computed time such as 3 * 0.1 may miss its ends
_GRID = ("row", "column")


class Pictures:
    """Checks the arguments of `simulate` that ask for maps, and gathers those maps."""

    def __init__(
        self,
        model: LatticeModel,
        end: float,
        replicas: int,
        snapshots: Iterable[float] | None,
        snapshot_replicas: int | None,
        occupancy: bool,
    ) -> None:
        self._habitat, self._replicas, self._times = model.habitat, replicas, _snapshot_times(snapshots, end)
        if snapshot_replicas is not None and not len(self._times):
            raise ModelError(
                f"snapshot_replicas = {snapshot_replicas} has no effect without snapshots; give their times"
            )
        kept = replicas if snapshot_replicas is None else min(whole("snapshot_replicas", snapshot_replicas), replicas)
        shape, sites = model.habitat.shape, model.habitat.classes.size
        require_memory(
            (kept + min(kept, 256)) * len(self._times) * sites,
            f"keeping {len(self._times):,} snapshots of {kept:,} replicas",
            "take fewer snapshots or lower snapshot_replicas",
        )
        require_memory(16 * occupancy * sites * len(model.species), "occupancy", "coarsen the habitat")
        self._snapshots = np.empty((kept, len(self._times), *shape), np.int8)
        self._final_state = np.empty(shape, np.int8)
        self._occupied = np.zeros((*shape, len(model.species))) if occupancy else None
        self.settings: dict[str, Any] = {"snapshots": self._times.tolist(), "snapshot_replicas": kept}
        self.job_fields = {"snapshot_times": self._times, "snapshot_replicas": kept, "keeps_final_state": True}
        if occupancy:
            self.settings["occupancy"] = self.job_fields["occupancy"] = True

    def add(self, part: Part) -> None:
        kept = self._snapshots[part.replicas.start : part.replicas.stop]
        kept[...] = part.outcome["snapshots"].reshape(kept.shape)
        if part.replicas.start == 0:
            self._final_state[...] = part.outcome["final_state"].reshape(self._habitat.shape)
        if self._occupied is not None:
            self._occupied += part.outcome["occupancy"].reshape(self._occupied.shape)

    def variables(self) -> dict[Any, Any]:
        """The maps, with their dimensions, once all parts are in."""
        habitat = self._habitat
        if habitat.sites < habitat.classes.size:
            outside = habitat.classes == OUTSIDE
            for states in (self._snapshots, self._final_state):
                np.copyto(states, -1, where=outside)
            if self._occupied is not None:
                self._occupied[outside] = np.nan
        maps: dict[str, Any] = {
            "habitat": (_GRID, habitat.patches.view(np.int8)),
            "final_state": (_GRID, self._final_state),
        }
        if self._occupied is not None:
            maps["occupancy"] = (*_GRID, "species"), np.divide(self._occupied, self._replicas, out=self._occupied)
        if len(self._times):
            first = "replica" if len(self._snapshots) == self._replicas else "snapshot_replica"
            maps |= {"snapshot": ((first, "snapshot_time", *_GRID), self._snapshots), "snapshot_time": self._times}
        return maps


def _snapshot_times(snapshots: Iterable[float] | None, end: float) -> NDArray[np.float64]:
    listed = () if snapshots is None else snapshots if isinstance(snapshots, Iterable) else [snapshots]
    times = [finite("snapshots", time) for time in listed]
    for time in times:
        if abs(time - end / 2) > end * (0.5 + _ROUNDING):
            raise ModelError(f"snapshots has the time {time:.12g}, outside the run; choose times from 0 to {end:.12g}")
    return np.array(sorted({min(max(time, 0.0), end) for time in times}), np.float64)
