"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PARTIAL = ".partial-"


@contextmanager
def atomic_path(target: Path, durable: bool = True, replace: bool = True) -> Iterator[Path]:
    """Yield a temporary path with `target`'s suffix, which replaces `target` if the block succeeds.

    Unless it is `durable`, a power cut may still damage the file, so its reader must check it. Unless it may
    `replace` one, a file that is there by then stays, and `FileExistsError` is raised.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{target.suffix}")
    try:
        yield temporary
        if durable:
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
        (os.replace if replace else _link)(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _link(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)  # unlike a rename, it fails if the name is taken
    except OSError:
        if target.exists():
            raise FileExistsError(target) from None
        source.replace(target)  # some file systems have no links


def write_text(target: Path, text: str) -> None:
    """Replace `target` with `text`, in UTF-8."""
    with atomic_path(target) as temporary:
        temporary.write_bytes(text.encode())


def try_writing(folder: Path) -> None:
    """Raise now the `OSError` that writing to `folder` would raise after the work."""
    with tempfile.TemporaryFile(dir=folder, prefix=_PARTIAL, buffering=0) as probe:
        probe.write(b"\0")


def remove_partial_files(folder: Path) -> None:
    """Clear up after a writer that was killed."""
    for leftover in folder.glob(f"{_PARTIAL}*"):
        leftover.unlink(missing_ok=True)
