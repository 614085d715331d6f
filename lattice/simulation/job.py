"""An ensemble as tasks that can run anywhere, in any order, with the same outcome."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.model.definition import LatticeModel
from lattice.simulation.engines.choice import ENGINE_CLASSES, WIDTHS, event_rate, memory_needed
from lattice.simulation.engines.protocol import Engine
from lattice_kernels.timing import Records

_MOST_WORK = 1e17  # events in one replica; decades of computing
_WORK_PER_TASK = 3e7  # enough that a task's fixed costs do not show


@dataclass(frozen=True, eq=False)
class Job:
    """One ensemble. `stream` tells apart the jobs of one study that must be independent."""

    model: LatticeModel
    engine: str
    times: NDArray[np.float64]
    replicas: int
    seed: int
    stream: tuple[int, ...] = ()
    snapshot_times: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    snapshot_replicas: int = 0
    keeps_final_state: bool = False

    def __post_init__(self) -> None:
        rows, columns = self.model.habitat.shape
        require_memory(
            memory_needed(self.model, self.engine, 1),
            f"habitat.size = {rows}x{columns} with engine = {self.engine!r}",
            "reduce the size or use engine = 'scalar'",
        )
        if not self._work < _MOST_WORK:
            raise ModelError(
                f"time = {self.times[-1]:g} at these rates needs about {self._work:.1e} events in each replica; "
                "shorten the time or lower the fastest rate"
            )

    @property
    def _work(self) -> float:
        rate = event_rate(self.model)
        return self.model.habitat.sites * (rate * max(float(self.times[-1]), 1e-3) + len(self.times))

    @property
    def width(self) -> int:
        return WIDTHS[self.engine]

    @property
    def design_effect(self) -> float:
        """The variance of a batch's mean over that of independent replicas. Lanes keep it from 1 to 1.15."""
        return 1.08 if self.width > 1 else 1.0

    @cached_property
    def prepared(self) -> Engine:
        return ENGINE_CLASSES[self.engine](self.model)

    def __reduce__(self) -> tuple[object, ...]:
        # Without `prepared`, which is large and quick to build again.
        return Job, tuple(getattr(self, entry.name) for entry in fields(self))

    def tasks(self, label: tuple[int, ...] = ()) -> Iterator["Task"]:
        size = max(self.width, min(int(_WORK_PER_TASK / self._work), 32))
        for first in range(0, self.replicas, size):
            yield Task(self, range(first, min(first + size, self.replicas)), label)


class Outcome(NamedTuple):
    counts: NDArray[np.int32]  # [replica, time, patch, species]
    caught: NDArray[np.int64]  # [replica, time, species]
    excess: NDArray[np.float64]  # [time, patch, species]; see `Records`
    snapshots: NDArray[np.uint8]  # [replica, snapshot, site], for those replicas that keep them
    final_state: NDArray[np.uint8]  # of replica 0; empty in other tasks


class Task(NamedTuple):
    """Some replicas of a job. `label` says where the job belongs in its study."""

    job: Job
    replicas: range
    label: tuple[int, ...]

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.label, self.replicas.start, self.replicas.stop)))


def run_task(task: Task, report: Callable[[float], None] = lambda _: None) -> Outcome:
    """Run `task`. It calls `report` often with the replicas' worth of work since the last call."""
    job, replicas = task.job, task.replicas
    stops = np.union1d(job.times, job.snapshot_times) if len(job.snapshot_times) else job.times
    shape = (len(replicas), len(stops), 2, len(job.model.species))
    counts, caught = np.zeros(shape, np.int32), np.zeros((*shape[:2], shape[3]), np.int64)
    excess, final_state = np.zeros(shape[1:]), np.empty(0, np.uint8)
    pictured = len(range(replicas.start, min(replicas.stop, job.snapshot_replicas)))
    snapshots = np.empty((pictured, len(job.snapshot_times), job.model.habitat.zones.size), np.uint8)
    for first in range(0, len(replicas), job.width):
        rows = slice(first, first + job.width)
        seed = np.random.SeedSequence(job.seed, spawn_key=(*job.stream, replicas[first] // job.width))
        batch = job.prepared.batch(np.random.Generator(np.random.PCG64(seed)))
        for _ in batch.populate():
            report(0)
        reached, pace = 0, len(replicas[rows]) / (stops[-1] or 1)
        for index, pause in enumerate((*job.snapshot_times, stops[-1])):
            records = Records(stops[: stops.searchsorted(pause) + 1], counts[rows], caught[rows], excess)
            while reached < len(records.times):
                before = batch.now
                reached = batch.advance(records, reached)
                report((batch.now - before) * pace)
            if index < len(job.snapshot_times) and first < pictured:
                snapshots[rows, index] = batch.states(len(snapshots[rows]))
        if job.keeps_final_state and replicas[first] == 0:
            final_state = batch.states(1)[0]
        del batch  # before the next is allocated
    if len(stops) > len(job.times):
        recorded = stops.searchsorted(job.times)
        counts, caught, excess = counts[:, recorded], caught[:, recorded], excess[recorded]
    return Outcome(counts, caught, excess, snapshots, final_state)
