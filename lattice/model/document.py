"""A model's settings as plain tables: checking what one source gives, and laying it over another."""

import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from lattice.core.arguments import finite, keyword, whole
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.expressions import NAME
from lattice.model.habitat import BOUNDARIES, FORWARD_STEPS
from lattice.model.layouts import LAYOUTS
from lattice.model.maps import Map, read_map
from lattice.model.rules import EMPTY, spell_rule
from lattice.model.values import parse_number, parse_size, with_decimal_point

Document = dict[str, Any]

TABLES = ("parameters", "rules", "harvest", "terms", "equations", "initial", "habitat")
HABITAT_KEYS = ("size", "neighbourhood", "boundary", "reserve", "layout", "pieces", "mask")
HARVEST_KEYS = ("quota", "max_effort", "effort")


def normalise(written: Mapping[str, object], folder: Path) -> Document:
    """Check one source of settings and give each its one form. Map files are read, relative to `folder`."""
    document: Document = {}
    for key, value in _by_keyword("", written, ("description", "species", *TABLES)).items():
        if key == "description":
            document[key] = str(value)
        elif key == "species":
            document[key] = _species(value)
        else:
            document[key] = _TABLE_READERS[key](_table(key, value), folder)
    return document


def overlay(base: Document, layer: Document) -> Document:
    """`base` with the settings of `layer`, less those that `layer` makes obsolete."""
    merged = {**base, **layer}
    inherited = {table: dict(base.get(table, {})) for table in TABLES}
    habitat, initial = layer.get("habitat", {}), layer.get("initial", {})
    obsolete = set()
    if any(isinstance(value, Map) for value in (*habitat.values(), *initial.values())):
        obsolete.add("size")
    if "mask" in habitat and "mask" not in inherited["habitat"]:
        obsolete.add("boundary")
    if isinstance(habitat.get("reserve"), Map):
        obsolete |= {"layout", "pieces"}
    if habitat.get("layout") == "scattered":
        obsolete.add("pieces")
    for key in obsolete:
        inherited["habitat"].pop(key, None)
    if initial and ("map" in initial or "map" in inherited["initial"]):
        inherited["initial"].clear()
    for table in TABLES:
        if table in merged:
            merged[table] = inherited[table] | layer.get(table, {})
    return merged


def _by_keyword(prefix: str, table: Mapping[str, object], known: Sequence[str]) -> dict[str, object]:
    found: dict[str, object] = {}
    for written, value in table.items():
        key = str(written).strip().lower().replace("neighborhood", "neighbourhood")
        if key not in known:
            raise ModelError(
                f"unknown setting {quoted(prefix + str(written))} = {quoted(value, 40)}; {suggest(key, known)}"
            )
        if key in found:
            raise ModelError(f"{prefix}{key} is given twice; keep one")
        found[key] = value
    return found


def _table(setting: str, value: object) -> Mapping[str, object]:
    if not isinstance(value, Mapping):
        raise ModelError(f"{setting} = {quoted(value)} must be a table of keys and values")
    return value


def _name(table: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise ModelError(f"{table}: {quoted(name)} is not a name; use letters, digits and _, a letter first")
    return name


def _species(value: object) -> tuple[str, ...]:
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


def _parameters(table: Mapping[str, object], _: Path) -> dict[str, float]:
    return {_name("parameters", name): parse_number(name, value) for name, value in table.items()}


def _rules(table: Mapping[str, object], _: Path) -> dict[str, str]:
    rules: dict[str, str] = {}
    for text, rate in table.items():
        if (spelt := spell_rule(text)) in rules:
            raise ModelError(f"rule {quoted(text)} is given twice; add the two rates in one rule")
        rules[spelt] = _formula(f"rule {quoted(text)}", rate)
    return rules


def _harvest(table: Mapping[str, object], _: Path) -> dict[str, dict[str, str]]:
    harvests = {}
    for name, entry in table.items():
        setting = f"harvest.{_name('harvest', name)}"
        keys = _by_keyword(f"{setting}.", _table(setting, entry), HARVEST_KEYS)
        harvests[name] = {key: _formula(f"{setting}.{key}", value) for key, value in keys.items()}
    return harvests


def _formulas(title: str) -> Callable[[Mapping[str, object], Path], dict[str, str]]:
    return lambda table, _: {_name(title, key): _formula(f"{title}.{key}", table[key]) for key in table}


def _initial(table: Mapping[str, object], folder: Path) -> dict[str, str | Map]:
    maps = [key for key in table if key.lower() == "map"]
    if not maps:
        return dict(_formulas("initial")(table, folder))
    if len(table) > 1:
        raise ModelError(f"initial gives {quoted(list(table))}; give either a map or start densities")
    return {"map": read_map("initial.map", table[maps[0]], folder)}


def _habitat(table: Mapping[str, object], folder: Path) -> dict[str, object]:
    options = {"neighbourhood": tuple(FORWARD_STEPS), "boundary": BOUNDARIES, "layout": LAYOUTS}
    habitat: dict[str, object] = {}
    for key, value in _by_keyword("habitat.", table, HABITAT_KEYS).items():
        setting = f"habitat.{key}"
        if key in options:
            habitat[key] = keyword(setting, value, options[key])
        elif key == "size":
            habitat[key] = parse_size(setting, value)
        elif key == "pieces":
            habitat[key] = whole(setting, parse_number(setting, value))
        elif key == "reserve" and _is_share(value):
            habitat[key] = parse_number(setting, value)
        else:
            habitat[key] = read_map(setting, value, folder)
    return habitat


def _is_share(value: object) -> bool:
    return isinstance(value, Real) or (
        isinstance(value, str) and bool(re.fullmatch(r"[-+0-9.,/eE ]+", value))
    )


_TABLE_READERS: dict[str, Callable[[Mapping[str, object], Path], Mapping[str, object]]] = {
    "parameters": _parameters,
    "rules": _rules,
    "harvest": _harvest,
    "terms": _formulas("terms"),
    "equations": _formulas("equations"),
    "initial": _initial,
    "habitat": _habitat,
}
