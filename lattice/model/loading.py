"""Finding and reading a model: a preset, a file, or the one stored in a result."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.definition import Model, build_model
from lattice.model.document import Document, normalise, overlay
from lattice.model.overrides import apply_overrides

if TYPE_CHECKING:
    import xarray as xr

_PRESETS = Path(__file__).with_name("presets")


def preset_files() -> dict[str, Path]:
    """Each preset's model file, by name."""
    return {path.stem: path for path in sorted(_PRESETS.glob("*.toml"), key=lambda path: path.stem)}


def load(
    source: "str | os.PathLike[str] | xr.Dataset", overrides: Mapping[str, object] | None = None
) -> Model:
    """Read and check a model.

    Args:
        source: A preset's name, the path of a model file, or a result, whose model is returned.
        overrides: Settings to change, each named as a parameter or as `table.key`.

    Raises:
        ModelError: If the model cannot be found or a setting is wrong.
    """
    if isinstance(source, str | os.PathLike):
        path = _find(os.fspath(source), Path())
        name, document = path.stem, _read(path)
    elif "model" in getattr(source, "attrs", {}):
        name, document = source.attrs["model_name"], normalise(tomllib.loads(source.attrs["model"]), Path())
    else:
        raise ModelError(f"cannot load a model from {quoted(source)}; give a preset, a path or a result")
    return build_model(name, apply_overrides(document, overrides or {}))


def _find(name: str, folder: Path) -> Path:
    presets = preset_files()
    if name.lower() in presets:
        return presets[name.lower()]
    if not (folder / name).is_file():
        raise ModelError(f"model {quoted(name)} is neither a preset nor a file; {suggest(name, presets)}")
    return folder / name


def _read(path: Path) -> Document:
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    parent = written.pop("extends", None)
    document = normalise(written, path.parent)
    return document if parent is None else overlay(_read(_find(parent, path.parent)), document)
