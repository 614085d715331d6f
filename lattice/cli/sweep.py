"""`lattice sweep`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

import lattice
from lattice.cli import options
from lattice.cli.cluster import connect
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.core.arguments import EVERY, REPLICAS, TIME
from lattice.meanfield.closures import CLOSURES

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    source: options.ModelSource,
    vary: options.Vary = None,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    replicas: options.Replicas = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    method: Annotated[
        str | None, typer.Option(help=f"Solve a closure instead of simulating: {', '.join(CLOSURES)}.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a model at every combination of some settings."""
    model, values = options.load_model(source, settings, size), options.varied(vary, settings, size)
    arguments = (values, time, every, replicas, seed, engine)
    destination = Destination(out, overwrite, "sweep", model, arguments=arguments, method=method)
    options.announce(model)

    def compute() -> "xr.Dataset":
        with connect(scheduler) as client:
            return lattice.sweep(
                model,
                *arguments,
                method=method,
                workers=workers,
                executor=client,
                checkpoint=destination.checkpoint,
                progress=sys.stderr.isatty(),
            )

    publish(destination.result(compute), destination.folder)
