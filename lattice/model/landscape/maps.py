"""Maps given as settings: a mask, a reserve or a start."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import keyword
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.locating import files_beside, find_file
from lattice.model.files.syntax import parse_inline
from lattice.model.landscape.legend import Class, inside, inventory, only_class, parse_classes, rank, states
from lattice.model.landscape.packing import PACKED_KEYS, pack, unpack
from lattice.model.landscape.rasters.arrays import read_array
from lattice.model.landscape.rasters.delimited import Labels
from lattice.model.landscape.rasters.raster import Extent, Raster
from lattice.model.landscape.rasters.reading import read_raster
from lattice.model.language.values import by_keyword

START = "initial.map"
_FILE_KEYS = ("file", "values", "header", "index")


@dataclass(frozen=True, eq=False)
class Map:
    """A grid of small whole numbers, with row 0 at the top.

    Attributes:
        cells: States for a start; otherwise 1 inside and 0 outside.
        name: The setting and its file, for messages.
        extent: Where the map lies, if its file says.
        advice: How else to read the file, if this reading made all its cells alike.
    """

    cells: NDArray[np.uint8]
    name: str
    extent: Extent | None = None
    advice: str = ""

    @cached_property
    def packed(self) -> dict[str, object]:
        """The map as a table that a model file can hold. Every model of a sweep shares it."""
        return pack(self.cells, self.extent)


@dataclass(frozen=True, eq=False)
class Outline:
    """Polygons, which become a `Map` once the grid is known."""

    name: str


def read_map(setting: str, value: object, folder: Path) -> Map:
    """The map that `value` gives: an array, a path relative to `folder`, or a table."""
    value = parse_inline(setting, value)
    if isinstance(value, str | os.PathLike):
        value = {"file": value}
    if isinstance(value, Mapping) and "packed" not in value:
        return _from_file(setting, by_keyword(f"{setting}.", value, _FILE_KEYS), folder)
    try:
        raster = unpack(by_keyword("", value, PACKED_KEYS)) if isinstance(value, Mapping) else read_array(value)
        return Map(_cells(setting, setting, raster, None), setting, raster.extent)
    except ModelError as error:
        shown = f" = {quoted(value)}" if np.isscalar(value) or value is None else ""
        raise ModelError(f"{setting}{shown}: {error}") from None


def _from_file(setting: str, table: Mapping[str, object], folder: Path) -> Map:
    file = table.get("file")
    if not isinstance(file, str | os.PathLike):
        raise ModelError(f'{setting} = {quoted(table)} names no file; write {{ file = "a.asc", values = [1] }}')
    written = os.fsdecode(file)
    name = f"{setting} = {quoted(written, 300)}"
    try:
        classes = parse_classes(table["values"]) if "values" in table else None
        flags = {key: _flag(key, table[key]) for key in ("header", "index") if key in table}
        raster = read_raster(_locate(written, folder), Labels(**flags))
        cells = _cells(setting, name, raster, classes)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    is_uniform = classes is None and cells.min() == cells.max()
    return Map(cells, name, raster.extent, _advice(raster, written) if is_uniform else "")


def _flag(key: str, value: object) -> bool:
    return keyword(key, value, ("true", "false")) == "true"


def _locate(written: str, folder: Path) -> Path:
    if path := find_file(written, folder):
        return path
    if not written.isprintable():  # TOML reads the \n of "maps\new.asc" as a line break
        raise ModelError("there is no such file; write paths with / in place of \\")
    advice = suggest(written, files_beside(written, folder))
    if not advice.startswith("did you mean"):
        advice = f"give its path, absolute or from {folder.resolve()}"
    raise ModelError(f"there is no such file; {advice}")


def _cells(setting: str, name: str, raster: Raster, classes: tuple[Class, ...] | None) -> NDArray[np.uint8]:
    if setting == START:
        cells = rank(raster, classes, name) if classes else states(raster)
    else:
        cells = (rank(raster, classes, name) != 0 if classes else inside(raster, name)).view(np.uint8)
    return np.ascontiguousarray(cells)


def _advice(raster: Raster, written: str) -> str:
    rule = "only non-zero cells count" if raster.colours is None else "only light pixels count"
    file = written.replace("\\", "/")
    picked = only_class(raster) or "..."
    return f'{inventory(raster)}, and {rule}; to pick by class, give {{ file = "{file}", values = [{picked}] }}'
