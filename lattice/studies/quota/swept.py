"""The safe quota against the design of the reserve, or any other setting."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from lattice.core.arguments import EVERY, FLOOR, QUOTA_TIME, REPLICAS, RISK
from lattice.core.errors import ModelError
from lattice.core.provenance import provenance
from lattice.core.timeline import record_times
from lattice.model.definition import Model, require_model
from lattice.simulation.executors import DaskClient
from lattice.simulation.runner import Resources, open_runner
from lattice.studies.grid import Grid
from lattice.studies.quota.question import pose
from lattice.studies.quota.trials import QuotaSearch, choose_closures


def quota_sweep(
    model: Model,
    vary: Mapping[str, Iterable[Any]],
    parameter: str | Sequence[str] | None = None,
    time: float = QUOTA_TIME,
    risk: float = RISK,
    seed: int | None = None,
    *,
    species: str | Sequence[str] | None = None,
    patch: str = "open",
    floor: float = FLOOR,
    every: float = EVERY,
    replicas: int = REPLICAS,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    closures: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Find the safe quota at every combination of some settings, such as the reserve's share and layout.

    `vary` is as in `sweep`, and the rest as in `safe_quota`. Each point is what that gives with the same seed.

    Returns:
        `quota`, `low`, `high`, `status`, `realised_risk`, `realised_yield` and `closure_quota`, with one
        dimension for each setting.
    """
    grid, times = Grid(require_model(model), vary), record_times(time, every)

    def search_for(varied: Model) -> QuotaSearch:
        question = pose(varied, parameter, species, patch, floor, risk, times)
        for name in set(question.parameters) & set(vary):
            raise ModelError(f"{name} is the quota that is sought, so it cannot be varied; vary another setting")
        return QuotaSearch(question, replicas, engine)

    points, first = grid.check(search_for), search_for(next(iter(grid))[1])
    chosen = choose_closures(closures, (varied for _, varied in grid))
    arguments = first.arguments(every)
    settings = {"kind": "quota-sweep", "model": model.to_toml(), **arguments, **points}
    resources = Resources(workers, executor, checkpoint, progress)
    with open_runner(resources, settings, seed, first.budget * grid.size) as runner:
        attrs = provenance("quota-sweep", model.to_toml(), model.name, **arguments, seed=runner.seed)

        def answers() -> Iterator[xr.Dataset]:
            for point, varied in grid:
                with grid.blame(point):
                    found = search_for(varied).run(runner, chosen, point)
                yield found.drop_dims("trial")

        return grid.stack(answers(), attrs)
