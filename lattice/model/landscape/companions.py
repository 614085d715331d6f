"""Files that share a map's name and belong to it, such as a shapefile's table or a picture's world file."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from lattice.core.errors import ModelError
from lattice.model.sources.decoding import decode
from lattice.model.sources.locating import find_file, read_bytes

MAX_MAP_BYTES = 2**29
_MAX_TEXT_BYTES = 2**24


def companion(path: Path, *suffixes: str) -> Path | None:
    """The first file that is named as `path` is, but for one of `suffixes`."""
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return next(filter(None, (find_file(stem + suffix, path.parent) for suffix in suffixes)), None)


def companion_text(path: Path) -> str:
    """The text of a small file."""
    return decode(read_bytes(path, _MAX_TEXT_BYTES, f"remove {path.name}")).text


def world_suffixes(path: Path) -> tuple[str, ...]:
    """How the name of a picture's world file may end: .pgw, .pngw or .wld for a .png."""
    return f"{path.suffix[:2]}{path.suffix[-1:]}w", f"{path.suffix}w", ".wld"


def map_content(path: Path) -> bytes:
    """All of a map file, unpacked if it is gzipped."""
    return read_bytes(path, MAX_MAP_BYTES, "crop or resample the map first")


@contextmanager
def set_apart(files: Mapping[str, Path | bytes]) -> Iterator[Path]:
    """A folder that holds `files` alone, under the names given.

    GDAL reads commands in a path, and opens whatever lies beside a file. Here it finds only what was checked.
    """
    with TemporaryDirectory(prefix="lattice-") as folder:
        try:
            for name, source in files.items():
                _put(source, Path(folder, name))
        except OSError as error:
            raise ModelError(f"it cannot be put in {folder} ({error.strerror}); set TMPDIR to another folder") from None
        yield Path(folder)


def _put(source: Path | bytes, target: Path) -> None:
    if isinstance(source, bytes):
        target.write_bytes(source)
        return
    try:
        target.symlink_to(source.resolve())
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(source, target)
