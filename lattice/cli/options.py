"""The arguments that commands share. Nothing heavy is imported until a command runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lattice.cli.ranges import parse_values
from lattice.core.arguments import ENGINES
from lattice.core.errors import ModelError, quoted
from lattice.meanfield.closures import CLOSURES
from lattice.output.kinds import RESULT

if TYPE_CHECKING:
    from lattice.model.definition import Model

ModelSource = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A preset (see `lattice models`), a model file or a saved result."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a table.key. May be repeated."),
]
Size = Annotated[str | None, typer.Option(metavar="ROWSxCOLUMNS", help="Short for --set habitat.size=...")]
Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUES", help="A setting, as in h=0:0.05:0.005 or h=0,0.01. May be repeated."),
]
Ranges = Annotated[
    list[str] | None,
    typer.Option(
        "--vary", metavar="NAME=LOW:HIGH", help="A parameter or a start (initial.NAME), and its range. May be repeated."
    ),
]
Time = Annotated[float, typer.Option(help="When to stop.")]
Every = Annotated[float, typer.Option(help="The time between records.")]
Replicas = Annotated[int, typer.Option(help="How many runs.")]
Seed = Annotated[int | None, typer.Option(help="Drawn and recorded if not given.")]
Engine = Annotated[str, typer.Option(help=f"One of {', '.join(ENGINES)}.")]
Method = Annotated[str, typer.Option(help=f"A lattice model's closure: {', '.join(CLOSURES)}.")]
OptionalMethod = Annotated[
    str | None, typer.Option(help=f"Solve a closure instead of simulating: {', '.join(CLOSURES)}.")
]
Risk = Annotated[float, typer.Option(help="The chance of collapse to accept.")]
Species = Annotated[
    str | None, typer.Option(help="Whose collapse counts, as in prey1,prey2. By default, the harvested.")
]
Patch = Annotated[str, typer.Option(help="Where collapse counts: open, reserve or both.")]
Floor = Annotated[float, typer.Option(help="Collapse is holding less than this share of the patch.")]
Workers = Annotated[int | None, typer.Option(help="Threads. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default, a new folder in results/.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in that folder.")]


def named_values(flag: str, entries: Iterable[str] | None) -> dict[str, str]:
    """Each NAME=VALUE of a repeated flag."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{flag} {quoted(entry)} must be NAME=VALUE")
        if name in found:
            raise ModelError(f"{name} is given twice, as {quoted(found[name])} and {quoted(value)}; keep one")
        found[name] = value
    return found


def ranges(entries: Iterable[str] | None, settings: list[str] | None, size: str | None) -> dict[str, str]:
    """The text after each setting that `--vary` names."""
    lists = named_values("--vary", entries)
    for name in lists.keys() & _overrides(settings, size):
        raise ModelError(f"{name} is both set and varied; keep one")
    return lists


def varied(entries: Iterable[str] | None, settings: list[str] | None, size: str | None) -> dict[str, list[float | str]]:
    """The values of each setting that `--vary` names."""
    return {name: parse_values(name, text) for name, text in ranges(entries, settings, size).items()}


def load_model(source: str, settings: list[str] | None, size: str | None) -> "Model":
    """The model that a command's arguments describe."""
    import lattice
    from lattice.model.loading import preset_files

    is_result = source.lower().endswith(".nc") or (Path(source, RESULT).is_file() and source not in preset_files())
    return lattice.load(lattice.open(source) if is_result else source, _overrides(settings, size))


def _overrides(settings: list[str] | None, size: str | None) -> dict[str, str]:
    return named_values("--set", [*(settings or ()), *([] if size is None else [f"habitat.size={size}"])])


def announce(model: "Model") -> None:
    """Say what was understood, before the work starts."""
    from lattice.model.definition import LatticeModel

    what = model.habitat.describe() if isinstance(model, LatticeModel) else ", ".join(model.species)
    print(f"{model.name}: {what}", flush=True)
