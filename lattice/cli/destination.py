"""The folder that a command writes to. An earlier result in it is never replaced unasked."""

import hashlib
import itertools
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lattice.core.atomic import remove_partial_files
from lattice.core.errors import ModelError

if TYPE_CHECKING:
    import xarray as xr

    from lattice.model.definition import Model

RESULT, SUMMARY, FIGURE, REPORT = "result.nc", "summary.csv", "figure.png", "report.html"
POINTS, CYCLES = "points.csv", "cycles.csv"
_COMPANIONS = (SUMMARY, FIGURE, REPORT, POINTS, CYCLES)
_RESUMING = ("run", "sweep", "quota")


class Destination:
    """Checks the folder at once, and creates it only when there is something to keep.

    `settings` are all the arguments, besides the model, that decide the result. A command that saves a
    result gets it through `result`, and then writes its other files into `folder`.
    """

    def __init__(self, out: Path | None, overwrite: bool, command: str, model: "Model", **settings: object) -> None:
        self._request = hashlib.sha256(repr((command, model.to_toml(), settings)).encode()).hexdigest()[:16]
        self.folder = out or _new_folder(f"{model.name}-{command}-{self._request[:6]}")
        self.checkpoint = self.folder / "checkpoint"
        self._finished: xr.Dataset | None = None
        if self.folder.exists() and not self.folder.is_dir():
            raise ModelError(f"--out {self.folder} is a file; give a folder")
        if command not in _RESUMING and (self.checkpoint / "settings.json").exists():
            raise ModelError(f"--out {self.folder} holds unfinished work; finish it, or choose another folder")
        if overwrite:
            return
        if (self.folder / RESULT).exists():
            self._finished = self._same_result()
        if self._finished is None and _holds_output(self.folder):
            raise ModelError(
                f"--out {self.folder} holds an earlier result with other settings; choose another folder, "
                "or add --overwrite to replace it"
            )

    def result(self, compute: "Callable[[], xr.Dataset]") -> "xr.Dataset":
        """The result of `compute`, saved. If the folder has it already, nothing is computed."""
        from lattice.output.storage import save

        result = self._finished
        if result is None:
            command = shlex.join(["lattice", *sys.argv[1:]])
            result = compute().assign_attrs(request=self._request, command=command)
            save(result, self.folder / RESULT, overwrite=True)
            for name in _COMPANIONS:  # any that are there describe the result that was replaced
                (self.folder / name).unlink(missing_ok=True)
        else:
            print(f"{self.folder / RESULT} has this result already, and is kept. --overwrite computes it again.")
        if "seed" in result.attrs:  # only simulations use the checkpoint, and the result now holds it all
            from lattice.simulation.checkpoint import discard

            discard(self.checkpoint)
        remove_partial_files(self.folder)
        return result

    def _same_result(self) -> "xr.Dataset | None":
        from lattice.output.storage import open_result

        try:
            stored = open_result(self.folder / RESULT)
        except ModelError:
            return None
        return stored if stored.attrs.get("request") == self._request else None


def _holds_output(folder: Path) -> bool:
    return any((folder / name).exists() for name in (RESULT, *_COMPANIONS))


def _new_folder(name: str) -> Path:
    """The name depends on the settings, so the same command finds its own unfinished work."""
    folders = (Path("results", name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not _holds_output(folder))
