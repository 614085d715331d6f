"""`lattice quota`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice
from lattice.cli import options
from lattice.cli.cluster import connect
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.core.arguments import EVERY, FLOOR, QUOTA_TIME, REPLICAS, RISK

if TYPE_CHECKING:
    import xarray as xr


def quota(
    source: options.ModelSource,
    parameter: Annotated[
        str | None,
        typer.Option(help="The quota's parameter, or several to tie, as in h,h2. By default, the first quota's."),
    ] = None,
    risk: options.Risk = RISK,
    time: Annotated[float, typer.Option(help="How long the stock must last.")] = QUOTA_TIME,
    species: options.Species = None,
    patch: options.Patch = "open",
    floor: options.Floor = FLOOR,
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
    model = options.load_model(source, settings, size)
    values = options.varied(vary, settings, size)
    question: dict[str, Any] = {"time": time, "risk": risk, "species": species, "patch": patch, "floor": floor}
    question |= {"every": every, "replicas": replicas, "seed": seed, "engine": engine}

    def compute() -> "xr.Dataset":
        with connect(scheduler) as client:
            arguments: dict[str, Any] = {"workers": workers, "executor": client, "checkpoint": destination.checkpoint}
            arguments |= question | {"progress": sys.stderr.isatty(), "closures": "all"}
            if values:
                return lattice.quota_sweep(model, values, parameter, **arguments)
            return lattice.safe_quota(model, parameter, **arguments).to_dataset()

    with Destination(out, overwrite, "quota", model, parameter=parameter, values=values, **question) as destination:
        options.announce(model)
        publish(destination.result(compute, resumes=True), destination.folder)
