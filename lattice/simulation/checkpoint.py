"""A folder of finished tasks, from which interrupted work goes on."""

import json
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from lattice.core.atomic import atomic_path, remove_partial_files, write_text
from lattice.core.errors import ModelError, quoted
from lattice.core.provenance import FORMAT_VERSION
from lattice.simulation.job import Outcome, Task


class Checkpoint:
    """Holds the folder's lock until `close`. The system frees it if the process is killed."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from filelock import FileLock, Timeout

        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise ModelError(f"checkpoint = {quoted(str(folder))} is a file; give a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(self.folder / "lock")
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise ModelError(f"{self.folder} is in use by another run; wait for it or choose another folder") from None
        remove_partial_files(self.folder)

    def close(self) -> None:
        self._lock.release()

    def claim(self, settings: Mapping[str, object], seed: int, seed_is_drawn: bool) -> int:
        """Record `settings`, or refuse if the folder has others. Returns the seed to use."""
        path = self.folder / "settings.json"
        wanted = json.loads(json.dumps({**settings, "seed": seed}))
        if not path.exists():
            if any(self.folder.glob("batch-*.npz")):
                raise ModelError(f"{self.folder} has batches but no settings.json; choose another folder")
            write_text(path, json.dumps({"format_version": FORMAT_VERSION, **wanted}, indent=1))
            return seed
        try:
            stored = json.loads(path.read_bytes())
            is_newer, stored_seed = stored["format_version"] > FORMAT_VERSION, int(stored["seed"])
        except (ValueError, KeyError, TypeError):
            raise ModelError(f"{path} is damaged or not a checkpoint's; choose another folder") from None
        if is_newer:
            raise ModelError(f"{path} is of a newer format; upgrade lattice-harvest")
        for name, value in wanted.items():
            if stored.get(name) != value and not (name == "seed" and seed_is_drawn):
                raise ModelError(
                    f"{self.folder} holds work with other settings ({_difference(name, stored.get(name), value)}); "
                    "repeat those settings or choose another folder"
                )
        return stored_seed

    def read(self, task: Task) -> Outcome | None:
        """The task's outcome, unless it is missing or fails its checksum."""
        try:
            with self._path(task).open("rb") as file, np.load(file) as arrays:
                return Outcome(*(arrays[name] for name in Outcome._fields))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, task: Task, outcome: Outcome) -> None:
        with atomic_path(self._path(task), durable=False) as temporary:
            np.savez(temporary, **outcome._asdict())

    def _path(self, task: Task) -> Path:
        return self.folder / f"batch-{task.name}.npz"


def discard(folder: Path) -> None:
    """Remove a checkpoint, but nothing else that its folder may hold."""
    for path in (*folder.glob("batch-*.npz"), folder / "settings.json", folder / "lock"):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def _difference(name: str, stored: object, wanted: object) -> str:
    if name == "model":
        lines = zip(str(stored).splitlines(), str(wanted).splitlines(), strict=False)
        stored, wanted = next(((old, new) for old, new in lines if old != new), ("another model", "this one"))
    return f"{name}: {quoted(stored, 60)}, not {quoted(wanted, 60)}"
