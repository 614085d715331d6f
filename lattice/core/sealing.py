"""A checksum of a whole file, kept in its last bytes."""

import hashlib
import os
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

_MARK = b"\nlattice-harvest sha256 "
_LENGTH = len(_MARK) + 64


class Seal(Enum):
    WHOLE = auto()
    BROKEN = auto()
    ABSENT = auto()


def seal(path: Path) -> None:
    """Add the checksum. The file's format must be one whose readers ignore what follows its end."""
    with path.open("r+b") as file:
        file.write(_seal_of(file, path.stat().st_size))


def inspect_seal(path: Path) -> Seal:
    with path.open("rb") as file:
        content = file.seek(max(file.seek(0, os.SEEK_END) - _LENGTH, 0))
        if not (found := file.read()).startswith(_MARK):
            return Seal.ABSENT
        return Seal.WHOLE if found == _seal_of(file, content) else Seal.BROKEN


def _seal_of(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, 2**20):
        digest.update(file.read(min(2**20, length - start)))
    return _MARK + digest.hexdigest().encode()
