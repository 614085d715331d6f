"""Tables of results, and their places in the manual's pages."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

PAGES = Path(__file__).resolve().parents[1] / "docs" / "papers"


@dataclass(frozen=True)
class Table:
    """Rows of text. A page holds them between `<!-- name -->` and `<!-- end -->`."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        lines = ["| " + " | ".join(row) + " |" for row in (self.header, *self.rows)]
        lines.insert(1, "|---" * len(self.header) + "|")
        return "\n".join(lines) + "\n"


def rewrite(page: str, tables: Iterable[Table]) -> str:
    """The text of a page, with these tables in place of those that it held."""
    for table in tables:
        start, end = _place(page, table.name).span(1)
        page = page[:start] + table.markdown() + page[end:]
    return page


def read_table(page: str, name: str) -> Table:
    header, _, *rows = (line[2:-2].split(" | ") for line in _place(page, name)[1].splitlines())
    return Table(name, header, rows)


def _place(page: str, name: str) -> re.Match[str]:
    place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", page, re.DOTALL)
    if place is None:
        raise LookupError(f"the page has no place for the table {name!r}")
    return place
