"""`lattice solve`."""

import lattice
from lattice.cli import options
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.core.arguments import EVERY, TIME
from lattice.meanfield.closures import DEFAULT_CLOSURE


def solve(
    source: options.ModelSource,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    method: options.Method = DEFAULT_CLOSURE,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Integrate a model's equations, or a lattice model's mean field."""
    model = options.load_model(source, settings, size)
    with Destination(out, overwrite, "solve", model, time=time, every=every, method=method) as destination:
        options.announce(model)
        result = destination.result(lambda: lattice.solve(model, time, every, method), resumes=False)
        publish(result, destination.folder)
