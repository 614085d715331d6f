"""`lattice equilibria`."""

from typing import Annotated

import typer

import lattice
from lattice.cli import options
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.core.arguments import TIME
from lattice.meanfield.closures import DEFAULT_CLOSURE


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
    with Destination(out, overwrite, "equilibria", model, time=time, method=method) as destination:
        options.announce(model)
        result = destination.result(lambda: lattice.equilibria(model, method).to_dataset(time), resumes=False)
        publish(result, destination.folder)
