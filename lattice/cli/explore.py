"""`lattice explore`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from lattice.cli import options
from lattice.core.errors import ModelError


def explore(
    source: options.ModelSource = "rugumisa2012",
    settings: options.Settings = None,
    size: options.Size = None,
    seed: Annotated[int, typer.Option(help="The seed that the page starts with.")] = 1,
    port: Annotated[int, typer.Option(help="On this machine only. 0 picks a free one.")] = 5006,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Watch a lattice model in the browser, and change it as it runs."""
    from lattice.model.definition import require_lattice

    model = require_lattice(options.load_model(source, settings, size), "`lattice explore`")
    if find_spec("panel") is None:
        raise ModelError(
            "`lattice explore` needs the extra 'app'; run pip install \".[app]\" in a clone of lattice-harvest"
        )
    from lattice.app.server import serve

    options.announce(model)
    serve(model, seed, port, open_browser=not no_browser)
