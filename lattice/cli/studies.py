"""The commands that simulate a model or study its equations."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice
from lattice.cli import options
from lattice.cli.destination import Destination
from lattice.cli.study import run_simulations, run_study
from lattice.core.arguments import EVERY, FLOOR, QUOTA_TIME, REPLICAS, RISK, TIME, record_times
from lattice.core.errors import ModelError
from lattice.meanfield.closures import DEFAULT_CLOSURE

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_CRITERION = {"risk": RISK, "collapse_species": "", "collapse_patch": "open", "floor": FLOOR}


def run(
    source: options.ModelSource,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    times: options.Times = None,
    replicas: options.Replicas = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    snapshots: options.Snapshots = None,
    snapshot_replicas: options.SnapshotReplicas = None,
    occupancy: Annotated[
        bool, typer.Option("--occupancy", help="Map where each species is likely to be at the end.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run an ensemble, and compare it with the mean field."""
    model = options.load_model(source, settings, size)
    arguments, records = (time, every, replicas, seed, engine), options.parse_numbers("times", times)
    moments, extras = options.parse_numbers("snapshots", snapshots), options.given(occupancy=occupancy, times=records)

    def simulate(**resources: Any) -> "xr.Dataset":
        return lattice.simulate(
            model, *arguments, snapshots=moments, snapshot_replicas=snapshot_replicas, **(extras | resources)
        )

    def prepare() -> None:
        from lattice.output.kinds import ensemble

        ensemble.prepare(model, record_times(time, every, records))

    request = {"arguments": arguments, "snapshots": (moments, snapshot_replicas), **extras}
    run_simulations(Destination(out, overwrite, "run", model, **request), simulate, workers, scheduler, prepare=prepare)


def sweep(
    source: options.ModelSource,
    vary: options.Vary = None,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    times: options.Times = None,
    replicas: options.Replicas = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    method: options.OptionalMethod = None,
    snapshots: options.Snapshots = None,
    snapshot_replicas: options.SnapshotReplicas = None,
    risk: options.Risk = RISK,
    species: options.Species = None,
    patch: options.Patch = "open",
    floor: options.Floor = str(FLOOR),
    parameter: Annotated[
        str | None, typer.Option(help="The harvest of an equation model, which is 0 in its unfished stock.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a model at every combination of some settings."""
    from lattice.studies.collapse import read_criterion

    model, values = options.load_model(source, settings, size), options.varied(vary, settings, size)
    arguments = (values, time, every, replicas, seed, engine)
    extras = options.given(
        times=options.parse_numbers("times", times),
        snapshots=options.parse_numbers("snapshots", snapshots),
        snapshot_replicas=snapshot_replicas,
    )
    criterion = read_criterion(model, species, patch, options.number_or_expression(floor))
    if not 0 < risk < 1:
        raise ModelError(f"risk = {risk:g} must lie between 0 and 1; write 5% as 0.05")
    # These decide only how the points are judged, so a result holds those that were changed.
    asked = {"risk": risk, **criterion.attrs, "harvest_parameter": parameter}
    changed = {name: value for name, value in asked.items() if value and value != _DEFAULT_CRITERION.get(name)}

    def study(**resources: Any) -> "xr.Dataset":
        return lattice.sweep(model, *arguments, method=method, **(extras | resources)).assign_attrs(changed)

    destination = Destination(out, overwrite, "sweep", model, arguments=arguments, method=method, **changed, **extras)
    run_simulations(destination, study, workers, scheduler, resumes=method is None and model.is_stochastic)


def quota(
    source: options.ModelSource,
    parameter: options.HarvestParameter = None,
    risk: options.Risk = RISK,
    time: Annotated[float, typer.Option(help="How long the stock must last.")] = QUOTA_TIME,
    species: options.Species = None,
    patch: options.Patch = "open",
    floor: options.Floor = str(FLOOR),
    vary: options.Vary = None,
    settings: options.Settings = None,
    size: options.Size = None,
    every: options.Every = EVERY,
    replicas: Annotated[int, typer.Option(help="Runs in each of some 90 trials.")] = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the largest quota that is safe at a stated risk."""
    model, _ = options.model_or_projection(source, settings, size, needs_fit=False)
    values = options.varied(vary, settings, size)
    question: dict[str, Any] = {
        "time": time,
        "risk": risk,
        "species": species,
        "patch": patch,
        "floor": options.number_or_expression(floor),
    }
    question |= {"every": every, "replicas": replicas, "seed": seed, "engine": engine}
    study = partial(lattice.quota_sweep, model, values) if values else partial(lattice.safe_quota, model)
    destination = Destination(out, overwrite, "quota", model, parameter=parameter, values=values, **question)
    run_simulations(destination, partial(study, parameter, closures="all", **question), workers, scheduler)


def solve(
    source: options.ModelSource,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    times: options.Times = None,
    method: options.Method = DEFAULT_CLOSURE,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Integrate a model's equations, or a lattice model's mean field."""
    model = options.load_model(source, settings, size)
    extras = options.given(times=options.parse_numbers("times", times))
    destination = Destination(out, overwrite, "solve", model, time=time, every=every, method=method, **extras)
    run_study(destination, lambda: lattice.solve(model, time, every, method, **extras))


def equilibria(
    source: options.ModelSource,
    settings: options.Settings = None,
    size: options.Size = None,
    method: options.Method = DEFAULT_CLOSURE,
    time: Annotated[float, typer.Option(help="How far to follow the paths of the phase portrait.")] = TIME,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find every non-negative equilibrium, and its stability."""
    model = options.load_model(source, settings, size)
    destination = Destination(out, overwrite, "equilibria", model, time=time, method=method)
    run_study(destination, lambda: lattice.equilibria(model, method).to_dataset(time))


def bifurcate(
    source: options.ModelSource,
    vary: options.OneRange = None,
    settings: options.Settings = None,
    size: options.Size = None,
    method: options.Method = DEFAULT_CLOSURE,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Follow equilibria and cycles as one parameter varies."""
    name, bounds = options.one_range(vary)
    model = options.load_model(source, settings, size)
    destination = Destination(out, overwrite, "bifurcate", model, name=name, bounds=bounds, method=method)
    run_study(destination, lambda: lattice.bifurcations(model, name, bounds, method))
