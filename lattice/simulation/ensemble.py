"""Monte Carlo ensembles of a lattice model."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lattice.core.arguments import EVERY, REPLICAS, TIME, finite, whole
from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.core.provenance import provenance
from lattice.core.timeline import record_times
from lattice.model.definition import Model, require_lattice
from lattice.model.landscape.habitat import OUTSIDE
from lattice.simulation.collector import Collector
from lattice.simulation.engines.choice import choose_engine
from lattice.simulation.executors import DaskClient
from lattice.simulation.job import Job
from lattice.simulation.runner import Resources, open_runner
from lattice.simulation.tasks import run_tasks

_ROUNDING = 1e-10  # of the run's length, by which a computed time such as 3 * 0.1 may miss its ends


def simulate(
    model: Model,
    time: float = TIME,
    every: float = EVERY,
    replicas: int = REPLICAS,
    seed: int | None = None,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    snapshots: Iterable[float] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    *,
    snapshot_replicas: int | None = None,
) -> xr.Dataset:
    """Run an ensemble of a lattice model's exact continuous-time chain.

    Args:
        model: A lattice model from `load`.
        time: When to stop.
        every: The time between records.
        replicas: How many runs. With one seed and engine, the first n are the same for any number.
        seed: Drawn and recorded if it is not given.
        engine: "auto", "lanes", "scalar" or "reference".
        workers: Threads; by default one for each core. The result does not depend on it.
        executor: A `concurrent.futures` executor or a Dask client, to run on in place of threads.
        snapshots: Times at which to keep the whole lattice.
        checkpoint: A folder that keeps finished batches. The same call goes on from them.
        progress: Whether to show a progress bar.
        snapshot_replicas: Keep snapshots of only the first so many replicas.

    Returns:
        `density(replica, time, patch, species)` and cumulative `catch(replica, time, species)`, both as shares
        of all habitat sites, with the habitat, replica 0's final state, and any snapshots.

    Raises:
        ModelError: If an argument is wrong, or the result would not fit in memory.
    """
    model = require_lattice(model, "simulating")
    times, replicas = record_times(time, every), whole("replicas", replicas)
    snapshot_times = _snapshot_times(snapshots, times[-1])
    if snapshot_replicas is not None and not len(snapshot_times):
        raise ModelError(f"snapshot_replicas = {snapshot_replicas} has no effect without snapshots; give their times")
    pictured = replicas if snapshot_replicas is None else min(whole("snapshot_replicas", snapshot_replicas), replicas)
    patches = model.habitat.patches
    require_memory(
        (pictured + min(pictured, 256)) * len(snapshot_times) * patches.size,
        f"keeping {len(snapshot_times):,} snapshots of {pictured:,} replicas",
        "take fewer snapshots or lower snapshot_replicas",
    )
    engine = choose_engine(model, engine, replicas)
    job = Job(model, engine, times, replicas, 0, (), snapshot_times, pictured, keeps_final_state=True)
    collector = Collector(model.species, times, replicas)
    pictures = np.empty((pictured, len(snapshot_times), *patches.shape), np.int8)
    final_state = np.empty(patches.shape, np.int8)

    arguments: dict[str, str | float] = {
        "time": times[-1],
        "every": float(every),
        "replicas": replicas,
        "engine": engine,
    }
    settings = {"kind": "ensemble", "model": model.to_toml(), **arguments}
    settings |= {"snapshots": snapshot_times.tolist(), "snapshot_replicas": pictured}
    with open_runner(Resources(workers, executor, checkpoint, progress), settings, seed, replicas) as runner:
        for task, outcome in run_tasks(runner, replace(job, seed=runner.seed).tasks()):
            collector.add(task, outcome)
            kept = pictures[task.replicas.start : task.replicas.stop]
            kept[...] = outcome.snapshots.reshape(kept.shape)
            if task.replicas.start == 0:
                final_state[...] = outcome.final_state.reshape(patches.shape)

    if model.habitat.sites < patches.size:
        for grids in (pictures, final_state):
            np.copyto(grids, -1, where=patches == OUTSIDE)
    further = {
        "habitat": (("row", "column"), patches.view(np.int8)),
        "final_state": (("row", "column"), final_state),
    }
    attrs = provenance("ensemble", model.to_toml(), model.name, **arguments, seed=runner.seed)
    variables, coords, shared = collector.parts()
    result = xr.Dataset({**variables, **further}, {**shared, **coords}, attrs)
    if len(snapshot_times):
        dims = ("replica" if pictured == replicas else "snapshot_replica", "snapshot_time", "row", "column")
        result = result.assign(snapshot=(dims, pictures)).assign_coords(snapshot_time=snapshot_times)
    return result


def _snapshot_times(snapshots: Iterable[float] | None, end: float) -> NDArray[np.float64]:
    listed = () if snapshots is None else snapshots if isinstance(snapshots, Iterable) else [snapshots]
    times = [finite("snapshots", time) for time in listed]
    for time in times:
        if abs(time - end / 2) > end * (0.5 + _ROUNDING):
            raise ModelError(f"snapshots has the time {time:.12g}, outside the run; choose times from 0 to {end:.12g}")
    return np.unique(np.clip(times, 0, end))
