"""Monte Carlo ensembles of a model."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor

import xarray as xr

from lattice.core.arguments import ENGINES, EVERY, REPLICAS, TIME, record_settings, record_times, whole
from lattice.core.provenance import provenance
from lattice.habitat.projection import with_coordinates
from lattice.model.definition import LatticeModel, Model
from lattice.simulation.checkpoint import engines_begun
from lattice.simulation.collector import Collector, Layout, labelled
from lattice.simulation.jobs import Job, fingerprint_of
from lattice.simulation.maps import MapCollector, choose_maps
from lattice.simulation.runner import DaskClient, Resources, open_runner
from lattice.simulation.simulators import check_periods, choose_simulator, require_stochastic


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
    occupancy: bool = False,
    times: Iterable[float] | None = None,
) -> xr.Dataset:
    """Run an ensemble of a lattice model's exact continuous-time chain, or of equations that have draws.

    Args:
        model: A model from `load`.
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
        occupancy: Whether to map the share of replicas that have each species at each site in the end.
        times: Any times to record, such as `np.geomspace(1, 1000, 31)`, in place of `time` and `every`. The model
            starts at time 0 whatever they are.

    Returns:
        `density(replica, time, patch, species)` and cumulative `catch(replica, time, species)`, both as shares
        of all habitat sites, with the habitat, replica 0's final state, and any snapshots. Zones add
        `zone_density`, [uncertain] or [varying] add `parameter_value`, and [units] adds `biomass` and `landings`.
        An equation model gives `density(replica, time, species)` and `collapse_time(replica)`, as `solve` does.

    Raises:
        ModelError: If an argument is wrong, or the result would not fit in memory; or if a draw makes a
            rate impossible.
        SolverError: If the executor's workers are lost.
    """
    model, records = require_stochastic(model, "simulating"), record_times(time, every, times)
    replicas = whole("replicas", replicas)
    wanted = choose_maps(model, records[-1], replicas, snapshots, snapshot_replicas, occupancy)
    begun = engines_begun(checkpoint, engine) if model.kind == "lattice" else None
    job = Job(choose_simulator(model, begun if begun in ENGINES else engine, replicas), records, replicas, maps=wanted)
    check_periods(model, records)
    layout = Layout(model)
    collector = Collector(layout, records, replicas)
    maps = MapCollector(model, wanted, replicas) if isinstance(model, LatticeModel) and job.simulator.has_maps else None

    text = model.to_toml()
    arguments = record_settings(records, every, times)
    arguments |= {"replicas": replicas, "engine": job.simulator.engine}
    settings = {"kind": "ensemble", "model": text, **arguments, **(maps.settings if maps else {})}
    if times is not None:
        settings["times"] = fingerprint_of(records)
    with open_runner(Resources(workers, executor, checkpoint, progress), settings, seed, replicas) as runner:
        for task, outcome in runner.run_jobs([job]):
            collector.add(task, outcome)
            if maps:
                maps.add(task, outcome)

    variables, coords, shared = collector.parts()
    map_variables, map_coords = maps.parts() if maps else ({}, {})
    attrs = provenance("ensemble", text, model.name, **arguments, seed=runner.seed)
    result = layout.with_unit(labelled(variables | map_variables, {**shared, **coords, **map_coords}, attrs))
    return with_coordinates(result, model.habitat) if isinstance(model, LatticeModel) and maps else result
