"""Where settings came from, so that paths resolve and errors can point at a line."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from lattice.core.errors import ModelError, quoted


@dataclass(frozen=True)
class Origin:
    """A model file and its text. With no path, the settings came from a call or the command line."""

    path: Path | None = None
    text: str = ""
    spellings: dict[tuple[str, str], str] = field(default_factory=dict)  # how each table's entries were written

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
            raise self.at(error, *keys) from None

    def at(self, error: ModelError, *keys: str) -> ModelError:
        """`error`, after the file and the line of the nested `keys`."""
        if len(keys) == 2 and (inner := re.match(rf"{re.escape('.'.join(map(str, keys)))}\.([\w.]+)", str(error))):
            keys += tuple(inner[1].split("."))
        line = self.line_of(keys)
        return ModelError(f"{self.path}{f', line {line}' if line else ''}: {error}") if self.path else error

    def setting_in(self, message: str) -> tuple[str, ...] | None:
        """The keys of the first of this file's entries that `message` names."""
        found = []
        for (table, key), written in self.spellings.items():
            name = re.escape(f"rule {quoted(key)}" if table == "rules" else f"{table}.{key}")
            bare = f"|{re.escape(key)} = " if table == "parameters" else ""
            if mention := re.search(rf"(?<![\w.])(?:{name}(?!\w)((?:\.\w+)*){bare})", message):
                found.append((mention.start(), (table, written, *(mention[1] or "").split(".")[1:])))
        return min(found)[1] if found else None

    def line_of(self, keys: tuple[str, ...]) -> int | None:
        """The TOML parser keeps no positions, so each key is sought from where the last was found."""
        position, line = 0, None
        for depth, key in enumerate(map(str, keys)):
            before = r"^[ \t]*+\[?" if depth == 0 else r"^[^#\n]*?(?<![\w-])"
            flags = re.MULTILINE | (re.IGNORECASE if depth == 0 else 0)
            pattern = re.compile(rf"""{before}[ \t]?["']?{re.escape(key)}["']?[ \t]*[=.\]]""", flags)
            if not (found := pattern.search(self.text, position)):
                break
            position, line = found.start(), self.text.count("\n", 0, found.start()) + 1
        return line


def located(error: ModelError, origins: Sequence[Origin]) -> ModelError:
    """`error`, about a model as a whole, with its file and line. `origins` run from the file to those it extends.

    Every message names its settings, so the blame goes to the first file that gives one of them.
    """
    cause = str(error).rpartition("; ")[0] or str(error)  # a remedy may name other settings
    for origin in origins:
        if keys := origin.setting_in(cause):
            return origin.at(error, *keys)
    for origin in origins:
        tables = {"species", *(table for table, _ in origin.spellings)}
        for word in re.findall(r"(?<![\w.'])\w+(?= |$)", cause):
            if word in tables and origin.line_of((word,)):
                return origin.at(error, word)
    return origins[0].at(error)
