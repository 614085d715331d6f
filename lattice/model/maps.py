"""Maps given as settings: a mask, a reserve or a start."""

import base64
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError


@dataclass(frozen=True, eq=False)
class Map:
    """A grid of small whole numbers, and where it came from."""

    cells: NDArray[np.uint8]
    source: str

    def packed(self) -> dict[str, object]:
        """The map as a table that a model file can hold."""
        data = base64.b64encode(zlib.compress(self.cells.tobytes())).decode()
        return {"shape": list(self.cells.shape), "packed": data}


def read_map(setting: str, value: object, folder: Path) -> Map:
    """The map that `value` gives. Paths are relative to `folder`."""
    if isinstance(value, Map):
        return value
    if isinstance(value, dict):
        cells = np.frombuffer(zlib.decompress(base64.b64decode(value["packed"])), np.uint8)
        return Map(cells.reshape(value["shape"]), setting)
    grid = np.asarray(value)
    if grid.ndim != 2:
        raise ModelError(f"{setting} has {grid.ndim} dimensions; a map has rows and columns")
    return Map((grid if setting == "initial.map" else grid != 0).astype(np.uint8), setting)
