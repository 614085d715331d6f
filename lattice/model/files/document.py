"""A model's settings as plain tables: checking what one source gives, and giving each setting one form."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from lattice.core.errors import ModelError, quoted
from lattice.model.files.entries import ENTRY_READERS, as_table, is_none, read_name
from lattice.model.files.origin import Origin
from lattice.model.landscape.settings import HABITAT_KEYS
from lattice.model.language.tokens import names_in
from lattice.model.language.values import as_scalar, is_number, parse_keyword
from lattice.model.rules import EMPTY

Document = dict[str, Any]

TABLES = tuple(ENTRY_READERS)
TOP_KEYS = ("extends", "description", "species", *TABLES)
SCHEDULED = ("uncertain", "varying")
REMOVABLE = (*SCHEDULED, "zones")


def normalise(written: Mapping[str, object], origin: Origin) -> Document:
    """Check one source of settings and give each its one form. Files are read. None asks for a removal."""
    document: Document = {}
    for written_key, value in written.items():
        with origin.blame(written_key):
            key = _top_key(written_key, value)
            if key in document:
                raise ModelError(f"{key} is given twice; keep one")
            if key not in TABLES:
                document[key] = _species(value) if key == "species" else _text(key, value)
                continue
            entries = None if key in REMOVABLE and is_none(value) else as_table(key, value)
        document[key] = None if entries is None else _read_table(key, entries, origin)
    if document.get("initial", {}).get("map") and len(document["initial"]) > 1:
        with origin.blame("initial"):
            raise ModelError(f"initial gives {', '.join(document['initial'])}; give either a map or densities")
    return document


def names_in_use(document: Document, known: Collection[str]) -> set[str]:
    """Those of `known` that some expression of `document` reads."""
    tables = ("rules", "harvest", "terms", "equations", "initial", "zones", *SCHEDULED)
    texts = {text for table in tables for text in _formulas(document.get(table))}
    return names_in(" ; ".join(texts), set(known))


def replaced_by(document: Document, name: str) -> str | None:
    """The entry of [uncertain] or [varying] that sets `name` without reading it, if one does."""
    for table in SCHEDULED:
        for key, entry in document.get(table, {}).items():
            if name in getattr(entry, "columns", [key]) and not (isinstance(entry, str) and names_in(entry, [name])):
                return f"{table}.{key}"
    return None


def _formulas(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        for entry in value.values():
            yield from _formulas(entry)


def _top_key(written: str, value: object) -> str:
    if written.lower() in HABITAT_KEYS:
        raise ModelError(f"{written} = {quoted(value, 40)} is outside its table; put it under [habitat]")
    return parse_keyword("", written, value, TOP_KEYS)


def _read_table(title: str, entries: Mapping[str, object], origin: Origin) -> dict[str, object]:
    table: dict[str, object] = {}
    for written, value in _undotted(entries) if title in SCHEDULED else entries.items():
        with origin.blame(title, written):
            # In TOML a key belongs to the last table above it, which is easy to overlook.
            if str(written).lower() in ("extends", "species") and not is_number(value):
                raise ModelError(f"{written} is inside [{title}]; move it above the first table")
            key, setting = ENTRY_READERS[title](str(written), as_scalar(value), origin.folder)
            if key in table:
                remedy = "add the two rates in one rule" if title == "rules" else "keep one"
                raise ModelError(f"{quoted(written)} is given twice in [{title}]; {remedy}")
            table[key] = setting
            origin.spellings[title, key] = written
    return table


def _undotted(entries: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """TOML reads a key such as initial.prey as a table within a table, unless it is in quotes."""
    for key, value in entries.items():
        name = f"{prefix}{key}"
        is_part = name == "initial" or (name.split(".")[0] == "zones" and name.count(".") < 3)
        if is_part and isinstance(value, Mapping) and not value.keys() & {"file", "times", "rows"}:
            yield from _undotted(value, f"{name}.")
        else:
            yield name, value


def _text(setting: str, value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{setting} = {quoted(value)} must be text in quotes")
    return value


def _species(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [name.strip().strip("\"'") for name in value.strip().strip("[]").split(",")]
    if not isinstance(value, list | tuple) or not value:
        raise ModelError(f'species = {quoted(value)} must be a list of names, such as ["prey", "predator"]')
    names = tuple(read_name("species", name) for name in value)
    if len(set(names)) < len(names):
        raise ModelError(f"species = {quoted(value)} repeats a name; list each once")
    for name in names:
        if name.lower() in (EMPTY, "map"):
            raise ModelError(f"species: {name!r} is a keyword; choose another name")
    return names
