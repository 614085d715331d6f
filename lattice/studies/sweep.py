"""Running a model over a grid of settings."""

import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lattice.core.arguments import ENGINES, EVERY, REPLICAS, TIME, keyword, whole
from lattice.core.provenance import provenance
from lattice.core.timeline import record_times
from lattice.meanfield.closures import CLOSURES, DEFAULT_CLOSURE
from lattice.model.definition import LatticeModel, Model, require_lattice, require_model
from lattice.simulation.collector import Collector
from lattice.simulation.engines.choice import choose_engine
from lattice.simulation.executors import DaskClient
from lattice.simulation.job import Job
from lattice.simulation.runner import Resources, open_runner
from lattice.simulation.tasks import run_tasks
from lattice.studies.grid import Grid


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[Any]],
    time: float = TIME,
    every: float = EVERY,
    replicas: int = REPLICAS,
    seed: int | None = None,
    engine: str = "auto",
    *,
    method: str | None = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a model at every combination of some settings.

    Each point is what `simulate` gives for those settings and the same seed, whatever the other points are.
    An equation model is solved instead, in this thread, and needs no replicas, seed or checkpoint.
    The other arguments are those of `simulate`.

    Args:
        vary: Each setting's values, such as `{"h": [0, 0.01], "habitat.reserve": [0.1, 0.5]}`.
        method: Solve this closure of a lattice model instead of simulating it.

    Returns:
        The densities and catches of `simulate` or `solve`, with one more dimension for each setting.
    """
    grid, times = Grid(require_model(model), vary), record_times(time, every)
    arguments: dict[str, str | float] = {"time": times[-1], "every": float(every)}
    replicas, engine = whole("replicas", replicas), keyword("engine", engine, ENGINES)
    if method is not None or not isinstance(model, LatticeModel):
        closure = keyword("method", method or DEFAULT_CLOSURE, CLOSURES)
        attrs = provenance("sweep", model.to_toml(), model.name, **arguments, method=closure)
        return grid.stack(_solutions(grid, times, closure, progress), attrs)

    collector = Collector(model.species, times, replicas, grid.shape)

    def job_for(point: Model, seed: int) -> Job:
        lattice_model = require_lattice(point, "simulating")
        return Job(lattice_model, choose_engine(lattice_model, engine, replicas), times, replicas, seed)

    engines: set[str] = set()
    points = grid.check(lambda varied: engines.add(job_for(varied, 0).engine))
    arguments |= {"replicas": replicas, "engine": ",".join(sorted(engines))}
    settings = {"kind": "sweep", "model": model.to_toml(), **arguments, **points}
    resources = Resources(workers, executor, checkpoint, progress)
    with open_runner(resources, settings, seed, replicas * grid.size) as runner:
        tasks = (task for point, varied in grid for task in job_for(varied, runner.seed).tasks(point))
        for task, outcome in run_tasks(runner, tasks):
            collector.add(task, outcome)
    attrs = provenance("sweep", model.to_toml(), model.name, **arguments, seed=runner.seed)
    return grid.dataset(*collector.parts(), attrs)


def _solutions(grid: Grid, times: NDArray[np.float64], closure: str, progress: bool) -> Iterator[xr.Dataset]:
    from tqdm import tqdm

    from lattice.meanfield.integration.solve import solve_at

    for point, model in tqdm(grid, total=grid.size, disable=not progress, leave=False, unit="point"):
        with grid.blame(point):
            solution = solve_at(model, times, closure)
        yield solution
