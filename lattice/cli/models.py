"""`lattice models`."""

from typing import Annotated

import typer

from lattice.core.errors import ModelError, quoted, suggest


def models(
    name: Annotated[str | None, typer.Argument(help="A preset whose model file to print.")] = None,
) -> None:
    """List the presets, or print one to copy."""
    from lattice.model.definition import LatticeModel
    from lattice.model.loading import load, preset_files

    presets = preset_files()
    if name is None:
        width = max(map(len, presets)) + 2
        for preset in presets:
            model = load(preset)
            print(
                f"{preset:{width}}{'lattice' if isinstance(model, LatticeModel) else 'equations':11}{model.description}"
            )
    elif name.lower() in presets:
        print(presets[name.lower()].read_text(encoding="utf-8"), end="")
    else:
        raise ModelError(f"unknown preset {quoted(name)}; {suggest(name, presets)}")
