"""Finding a file by the name that was typed, and reading it within a size limit."""

import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from lattice.core.errors import ModelError, suggest
from lattice.core.memory import require_memory

_GZIP = b"\x1f\x8b"
# The bytes, their text and its lines can all be alive at once.
_COPIES = 4


def find_file(name: str, folder: Path) -> Path | None:
    """The file that `name` means, relative to `folder`, or None.

    A name that works on Windows or macOS works everywhere: failing an exact match, backslashes separate
    folders, and letter case and the encoding of accents are forgiven where only one file fits.
    """
    try:
        if (exact := folder / name).is_file():
            return exact
        found = folder
        for part in Path(name.strip().replace("\\", "/")).expanduser().parts:
            if (found / part).exists():
                found /= part
            else:
                (found,) = (entry for entry in found.iterdir() if _folded(entry.name) == _folded(part))
        return found if found.is_file() else None
    except (OSError, ValueError, RuntimeError):
        return None


def locate(name: str, folder: Path) -> Path:
    """The file that `name` means, relative to `folder`, or an error with the nearest name."""
    if path := find_file(name, folder):
        return path
    if not name.isprintable():  # TOML reads the \n of "maps\new.asc" as a line break
        raise ModelError("there is no such file; write paths with / in place of \\")
    advice = suggest(name, files_beside(name, folder))
    if not advice.startswith("did you mean"):
        advice = f"give its path, absolute or from {folder.resolve()}"
    raise ModelError(f"there is no such file; {advice}")


def files_beside(name: str, folder: Path) -> list[str]:
    """The files in the folder where `name` was sought, spelt as it would have to be, for suggestions."""
    try:
        parent = Path(name).parent
        return sorted(str(parent / entry.name) for entry in (folder / parent).iterdir() if entry.is_file())
    except (OSError, ValueError):
        return []


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """The content of `path`, unpacked if it is gzipped. More than `limit` bytes are refused unread."""
    with _opened(path) as stream:
        size, verb = path.stat().st_size, "holds"
        if isinstance(stream, gzip.GzipFile) and size <= limit:
            # Counted, because the size that gzip records wraps at 4 GiB.
            size, verb = sum(map(len, blocks(path, limit))), "unpacks to"
        if size > limit:
            raise ModelError(f"the file {verb} more than the limit of {limit // 2**20} MiB; {remedy}")
        require_memory(_COPIES * size, "reading the file", remedy)
        return stream.read(size)


def read_start(path: Path, size: int) -> bytes:
    """The first `size` bytes of the content of `path`."""
    with _opened(path) as stream:
        return stream.read(size)


def blocks(path: Path, limit: int) -> Iterator[bytes]:
    """The content of `path` a little at a time, until it ends or passes `limit` bytes."""
    with _opened(path) as stream:
        while limit >= 0 and (block := stream.read(2**18)):
            limit -= len(block)
            yield block


def is_gzipped(path: Path) -> bool:
    """Whether `path` holds gzip data, whatever its name."""
    with path.open("rb") as stream:
        return stream.read(len(_GZIP)) == _GZIP


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as stream:
            yield stream
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise ModelError("the gzip data is truncated or damaged; copy or pack the file again") from None
    except OSError as error:
        raise ModelError(f"the file cannot be read ({error.strerror}); check its permissions") from None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
