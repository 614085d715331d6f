"""Reading the batches that the first release left in a checkpoint.

They hold 64 lanes, or up to 32 replicas of the other engines, and only their names say whose they are.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FIELDS = {"counts", "caught", "excess", "snapshots", "final_state"}
_LANES, _MOST_SCALAR = 64, 32
_DESIGN_EFFECT = 1.08  # what that release stated for its lanes, from their limit on correlation


class EarlyBatches:
    def __init__(self, folder: Path) -> None:
        self._files: dict[tuple[int, ...], list[tuple[range, Path]]] = defaultdict(list)
        for path in sorted(folder.glob("batch-*.npz")):
            if re.fullmatch(r"batch(-[0-9]+){2,}", path.stem):
                *label, first, stop = map(int, path.stem.split("-")[1:])
                self._files[tuple(label)].append((range(first, stop), path))

    def read(self, label: tuple[int, ...]) -> Iterator[tuple[range, dict[str, NDArray[Any]]]]:
        """The undamaged batches of the job with that `label`: their replicas, and their outcomes.

        These give design effects where today's give correlations.
        """
        for replicas, path in self._files.get(label, ()):
            arrays = _load(path)
            if arrays.keys() == _FIELDS and len(arrays["counts"]) == len(replicas):
                yield replicas, _migrate(arrays)


def _load(path: Path) -> dict[str, NDArray[Any]]:
    # zipfile checks a member only if it is read to its end, which numpy does not do if the array's header is wrong.
    try:
        with zipfile.ZipFile(path) as archive:
            return {name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()}
    except Exception:  # damage to the archive's directory raises nearly anything
        return {}


def _migrate(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    excess = arrays.pop("excess")
    is_lanes = len(arrays["counts"]) > _MOST_SCALAR or excess.any()
    return arrays | {
        "patch_design_effect": 1 + excess,
        "design_effect": np.array(_DESIGN_EFFECT if is_lanes else 1.0),
        "width": np.array(_LANES if is_lanes else 1),
    }
