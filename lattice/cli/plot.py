"""`lattice plot`."""

from pathlib import Path
from typing import Annotated

import typer

import lattice
from lattice.core.arguments import keyword
from lattice.core.errors import ModelError
from lattice.output.kinds import RESULT

_STILL, _MOVING = ("png", "svg", "pdf"), ("gif", "mp4")


def plot(
    source: Annotated[Path, typer.Argument(metavar="RESULT", help="A saved result, or the folder that holds it.")],
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            help="png, svg or pdf for the figure; gif or mp4 for a movie of the snapshots. May be repeated. "
            "By default png, and gif if there are snapshots.",
        ),
    ] = None,
    replica: Annotated[int, typer.Option(help="Whose snapshots to show.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, beside the result.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files of the same name.")] = False,
) -> None:
    """Redraw a saved result, or make a movie of it."""
    from lattice.core.folders import held_folder
    from lattice.output.drawing.style import save_figure

    path = source / RESULT if source.is_dir() else source
    result = lattice.open(path)
    default = ["png", "gif"] if "snapshot" in result else ["png"]
    wanted = dict.fromkeys(keyword("--format", name, _STILL + _MOVING) for name in formats or default)
    folder = out or path.parent
    # Named after the result, so that the figure.png of the run stays, and two results do not collide.
    targets = [folder / f"{path.stem}.{suffix}" for suffix in sorted(wanted, key=lambda name: name in _STILL)]
    with held_folder(folder):
        for target in targets:
            if target.exists() and not overwrite:
                raise ModelError(f"{target} exists already; choose another --out, or add --overwrite")
        for target in targets:
            if target.suffix[1:] in _MOVING:
                lattice.animate(result, target, replica=replica, overwrite=True)
            else:
                save_figure(lattice.plot(result), target)
            print(f"Wrote {target}")
