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
from lattice.meanfield.building import check_closure
from lattice.meanfield.closures import CLOSURES, DEFAULT_CLOSURE
from lattice.meanfield.integration.solve import solve_at
from lattice.model.definition import LatticeModel, Model, require_model
from lattice.simulation.checkpoint import engines_begun
from lattice.simulation.collector import Collector
from lattice.simulation.executors import DaskClient
from lattice.simulation.layout import Layout
from lattice.simulation.runner import Resources, open_runner
from lattice.simulation.tasks import check_periods, is_stochastic, plan, run_jobs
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
    So all points see the same draws. An equation model without draws is solved instead, in this thread, and needs
    no replicas, seed or checkpoint.
    The other arguments are those of `simulate`.

    Args:
        vary: Each setting's values, such as `{"h": [0, 0.01], "habitat.reserve": [0.1, 0.5]}`.
        method: Solve this closure instead of simulating, with each draw at its mean.

    Returns:
        The densities and catches of `simulate` or `solve`, with one more dimension for each setting.
    """
    grid, times, layout = Grid(require_model(model), vary), record_times(time, every), Layout()
    arguments: dict[str, str | float] = {"time": times[-1], "every": float(every)}
    replicas, engine = whole("replicas", replicas), keyword("engine", engine, ENGINES)
    if method is not None or not (is_stochastic(model) or any(is_stochastic(varied) for _, varied in grid)):
        closure = keyword("method", method or DEFAULT_CLOSURE, CLOSURES)
        for point, varied in grid:
            with grid.blame(point):
                check_closure(varied, closure)
                layout.include(varied)
        attrs = provenance("sweep", model.to_toml(), model.name, **arguments, method=closure)
        return grid.stack(_solutions(grid, layout, times, closure, progress), attrs)

    begun = engines_begun(checkpoint, engine) if isinstance(model, LatticeModel) else None
    engine, engines = begun if begun in ENGINES else engine, set()

    def inspect(varied: Model) -> None:
        layout.include(varied)
        check_periods(varied, times)
        engines.add(plan(varied, engine, times, replicas).engine)

    points = grid.check(inspect)
    collector = Collector(layout, times, replicas, grid.shape)
    arguments |= {"replicas": replicas, "engine": begun or ",".join(sorted(engines))}
    settings = {"kind": "sweep", "model": model.to_toml(), **arguments, **points}
    resources = Resources(workers, executor, checkpoint, progress)
    with open_runner(resources, settings, seed, replicas * grid.size) as runner:
        jobs = ((point, plan(varied, engine, times, replicas)) for point, varied in grid)
        for part in run_jobs(runner, jobs, grid.where):
            collector.add(part)
    attrs = provenance("sweep", model.to_toml(), model.name, **arguments, seed=runner.seed)
    return grid.dataset(*collector.parts(), attrs)


def _solutions(
    grid: Grid, layout: Layout, times: NDArray[np.float64], closure: str, progress: bool
) -> Iterator[xr.Dataset]:
    from tqdm import tqdm

    for point, model in tqdm(grid, total=grid.size, disable=not progress, leave=False, unit="point"):
        with grid.blame(point):
            solution = solve_at(model, times, closure)
        yield layout.widen(solution, model)
