"""A model's settings as plain tables: checking what one source gives, and giving each setting one form."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lattice.core.arguments import finite, keyword, whole
from lattice.core.errors import ModelError, quoted
from lattice.model.files.origin import Origin
from lattice.model.files.syntax import parse_inline
from lattice.model.harvest import HARVEST_KEYS
from lattice.model.landscape.habitat import BOUNDARIES, FORWARD_STEPS
from lattice.model.landscape.layouts import LAYOUTS
from lattice.model.landscape.maps import START, read_map
from lattice.model.language.expressions import NAME
from lattice.model.language.values import (
    as_scalar,
    by_keyword,
    is_number,
    parse_keyword,
    parse_number,
    parse_size,
    with_decimal_point,
)
from lattice.model.rules import EMPTY, spell_rule

Document = dict[str, Any]

TABLES = ("parameters", "rules", "harvest", "terms", "equations", "initial", "habitat")
TOP_KEYS = ("extends", "description", "species", *TABLES)
HABITAT_KEYS = ("size", "neighbourhood", "boundary", "reserve", "layout", "pieces", "mask", "coarsen")

_CHOICES = {"neighbourhood": tuple(FORWARD_STEPS), "boundary": BOUNDARIES, "layout": LAYOUTS}


def normalise(written: Mapping[str, object], origin: Origin) -> Document:
    """Check one source of settings and give each its one form. Map files are read."""
    document: Document = {}
    for written_key, value in written.items():
        with origin.blame(written_key):
            key = _top_key(written_key, value)
            if key in document:
                raise ModelError(f"{key} is given twice; keep one")
            if key not in TABLES:
                document[key] = _species(value) if key == "species" else _text(key, value)
                continue
            entries = as_table(key, value)
        document[key] = _read_table(key, entries, origin)
    if "map" in document.get("initial", {}) and len(document["initial"]) > 1:
        with origin.blame("initial"):
            raise ModelError(f"initial gives {', '.join(document['initial'])}; give either a map or densities")
    return document


def as_table(setting: str, value: object) -> Mapping[str, object]:
    """`value` as a table, which it may be already or may spell as text."""
    table = parse_inline(setting, value)
    if not isinstance(table, Mapping):
        example = '{ quota = "h" }' if setting.startswith("harvest.") else "{ key = value }"
        raise ModelError(f"{setting} = {quoted(value)} must be a table, such as {example}")
    return table


def names_in_use(document: Document) -> set[str]:
    """Every name that some expression of `document` reads."""
    return set(re.findall(rf"(?<![\w.]){NAME}", " ".join(_formulas(document))))


def _formulas(document: Document) -> Iterator[str]:
    for table in ("rules", "terms", "equations", "initial"):
        yield from (text for text in document.get(table, {}).values() if isinstance(text, str))
    for entry in document.get("harvest", {}).values():
        yield from entry.values()


def _top_key(written: str, value: object) -> str:
    if written.lower() in HABITAT_KEYS:
        raise ModelError(f"{written} = {quoted(value, 40)} is outside its table; put it under [habitat]")
    return parse_keyword("", written, value, TOP_KEYS)


def _read_table(title: str, entries: Mapping[str, object], origin: Origin) -> dict[str, object]:
    table: dict[str, object] = {}
    for written, value in entries.items():
        with origin.blame(title, written):
            # In TOML a key belongs to the last table above it, which is easy to overlook.
            if str(written).lower() in ("extends", "species") and not is_number(value):
                raise ModelError(f"{written} is inside [{title}]; move it above the first table")
            key, setting = _ENTRY_READERS[title](str(written), as_scalar(value), origin.folder)
            if key in table:
                remedy = "add the two rates in one rule" if title == "rules" else "keep one"
                raise ModelError(f"{quoted(written)} is given twice in [{title}]; {remedy}")
            table[key] = setting
    return table


def _text(setting: str, value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{setting} = {quoted(value)} must be text in quotes")
    return value


def _name(table: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME, name.strip()):
        raise ModelError(f"{table}: {quoted(name)} is not a name; use letters, digits and _, a letter first")
    return name.strip()


def _species(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [name.strip().strip("\"'") for name in value.strip().strip("[]").split(",")]
    if not isinstance(value, list | tuple) or not value:
        raise ModelError(f'species = {quoted(value)} must be a list of names, such as ["prey", "predator"]')
    names = tuple(_name("species", name) for name in value)
    if len(set(names)) < len(names):
        raise ModelError(f"species = {quoted(value)} repeats a name; list each once")
    for name in names:
        if name.lower() in (EMPTY, "map"):
            raise ModelError(f"species: {name!r} is a keyword; choose another name")
    return names


def _formula(setting: str, value: object) -> str:
    return with_decimal_point(setting, value) if isinstance(value, str) else repr(finite(setting, value))


def _parameter(name: str, value: object, _: Path) -> tuple[str, object]:
    return _name("parameters", name), parse_number(name, value)


def _rule(text: str, rate: object, _: Path) -> tuple[str, object]:
    return spell_rule(text), _formula(f"rule {quoted(text)}", rate)


def _harvest(name: str, entry: object, _: Path) -> tuple[str, object]:
    setting = f"harvest.{_name('harvest', name)}"
    keys = by_keyword(f"{setting}.", as_table(setting, entry), HARVEST_KEYS)
    if not keys:
        raise ModelError(f"{setting} is empty; give quota or effort, with 0 for no harvest")
    return name.strip(), {key: _formula(f"{setting}.{key}", as_scalar(value)) for key, value in keys.items()}


def _term(name: str, value: object, _: Path) -> tuple[str, object]:
    return _name("terms", name), _formula(f"terms.{name}", value)


def _equation(name: str, value: object, _: Path) -> tuple[str, object]:
    return _name("equations", name), _formula(f"equations.{name}", value)


def _initial(name: str, value: object, folder: Path) -> tuple[str, object]:
    if name.strip().lower() == "map":
        return "map", read_map(START, value, folder)
    return _name("initial", name), _formula(f"initial.{name}", value)


def _habitat(written: str, value: object, folder: Path) -> tuple[str, object]:
    key = parse_keyword("habitat.", written, value, HABITAT_KEYS)
    setting = f"habitat.{key}"
    if key in _CHOICES:
        spelt = re.sub(r"(?i)^von(?=neumann)", "von-", value) if isinstance(value, str) else value
        return key, keyword(setting, spelt, _CHOICES[key])
    if key == "size":
        return key, parse_size(setting, value)
    if key in ("pieces", "coarsen"):
        number = parse_number(setting, value)
        return key, whole(setting, int(number) if number.is_integer() else number)
    if key == "reserve" and is_number(value):
        return key, _share(setting, value)
    if key == "mask" and (value is None or (isinstance(value, str) and value.strip().lower() == "none")):
        return key, None
    return key, read_map(setting, value, folder)


def _share(setting: str, value: object) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        share = parse_number(setting, value.strip()[:-1]) / 100
    else:
        share = parse_number(setting, value)
    if not 0 <= share <= 1:
        raise ModelError(f"{setting} = {share:.12g} must be a share from 0 to 1, or a map")
    return share


_ENTRY_READERS: dict[str, Callable[[str, object, Path], tuple[str, object]]] = {
    "parameters": _parameter,
    "rules": _rule,
    "harvest": _harvest,
    "terms": _term,
    "equations": _equation,
    "initial": _initial,
    "habitat": _habitat,
}
