"""Where settings came from, so that paths resolve and errors can point at a line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lattice.core.errors import ModelError


@dataclass(frozen=True)
class Origin:
    """A model file and its text. With no path, the settings came from a call or the command line."""

    path: Path | None = None
    text: str = ""

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self.path.parent if self.path else Path()

    @contextmanager
    def blame(self, *keys: str) -> Iterator[None]:
        """Put the file, and the line of the nested `keys`, in front of any `ModelError` from the block."""
        try:
            yield
        except ModelError as error:
            if self.path is None:
                raise
            line = self._line_of(keys)
            raise ModelError(f"{self.path}{f', line {line}' if line else ''}: {error}") from None

    def _line_of(self, keys: tuple[str, ...]) -> int | None:
        """The TOML parser keeps no positions, so each key is sought from where the last was found."""
        position, line = 0, None
        for depth, key in enumerate(keys):
            before = r"^[ \t]*+\[?" if depth == 0 else r"^[^#\n]*?(?<![\w-])"
            flags = re.MULTILINE | (re.IGNORECASE if depth == 0 else 0)
            pattern = re.compile(rf"""{before}[ \t]?["']?{re.escape(key)}["']?[ \t]*[=.\]]""", flags)
            if not (found := pattern.search(self.text, position)):
                break
            position, line = found.start(), self.text.count("\n", 0, found.start()) + 1
        return line
