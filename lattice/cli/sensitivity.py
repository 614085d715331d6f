"""`lattice sensitivity`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice
from lattice.cli import options
from lattice.cli.cluster import connect
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.cli.ranges import parse_bounds
from lattice.core.arguments import SAMPLES, TIME

if TYPE_CHECKING:
    import xarray as xr


def sensitivity(
    source: options.ModelSource,
    vary: options.Ranges = None,
    method: options.OptionalMethod = None,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    samples: Annotated[int, typer.Option(help="Runs for each setting; a power of 2.")] = SAMPLES,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find which settings decide the final densities, and how much is chance."""
    model = options.load_model(source, settings, size)
    ranges = {name: parse_bounds(name, text) for name, text in options.ranges(vary, settings, size).items()}
    question: dict[str, Any] = {"time": time, "samples": samples, "method": method, "seed": seed, "engine": engine}

    def compute() -> "xr.Dataset":
        with connect(scheduler) as client:
            resources: dict[str, Any] = {"workers": workers, "executor": client, "checkpoint": destination.checkpoint}
            return lattice.sensitivity(model, ranges, **question, **resources, progress=sys.stderr.isatty())

    with Destination(out, overwrite, "sensitivity", model, ranges=ranges, **question) as destination:
        options.announce(model)
        publish(destination.result(compute, resumes=True), destination.folder)
