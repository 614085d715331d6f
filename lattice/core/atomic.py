"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PARTIAL = ".partial-"


@contextmanager
def atomic_path(target: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path with `target`'s suffix, which replaces `target` if the block succeeds.

    Unless it is `durable`, a power cut may still damage the file, so its reader must check it.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{target.suffix}")
    try:
        yield temporary
        if durable:
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    """Replace `target` with `text`, in UTF-8."""
    with atomic_path(target) as temporary:
        temporary.write_bytes(text.encode())


def remove_partial_files(folder: Path) -> None:
    """Clear up after a writer that was killed."""
    for leftover in folder.glob(f"{_PARTIAL}*"):
        leftover.unlink(missing_ok=True)
