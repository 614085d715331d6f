"""The `lattice` command: its subcommands, and how errors reach the user."""

import atexit
import gc
import sys
import warnings
from itertools import pairwise
from typing import Annotated, NoReturn

import typer

from lattice.cli.bifurcate import bifurcate
from lattice.cli.equilibria import equilibria
from lattice.cli.explore import explore
from lattice.cli.models import models
from lattice.cli.plot import plot
from lattice.cli.quota import quota
from lattice.cli.run import run
from lattice.cli.solve import solve
from lattice.cli.sweep import sweep
from lattice.core.errors import ModelError, SolverError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (run, solve, equilibria, bifurcate, sweep, quota, plot, models, explore):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lattice-harvest {version('lattice-harvest')}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate harvested populations on a lattice, and compare them with their mean field."""


def main() -> None:
    """Run the command. Bad input exits with 2, Ctrl-C with 130, and any other failure with 1."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # By default, Python spends about a second searching the imported libraries for garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="lattice", standalone_mode=False))
    except typer.BadParameter as error:
        _fail(f"{_with_value(error)}; see --help", 2)
    except typer.TyperException as error:
        _fail(f"{error.format_message().rstrip('.')}; see --help", 2)
    except ModelError as error:
        _fail(str(error), 2)
    except SolverError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error}. Finished work is kept: remove the cause and run the same command again", 1)


def _with_value(error: typer.BadParameter) -> str:
    """typer's message, which does not say what it was given."""
    flags, message = error.param.opts if error.param else [], error.format_message().rstrip(".")
    words = [part for word in sys.argv[1:] for part in word.split("=", 1)]
    given = [value for flag, value in pairwise(words) if flag in flags]
    return f"{message} (given {given[-1]!r})" if given else message


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
