"""Settings named as users name them: a parameter's own name, or `table.key`."""

from collections.abc import Iterator, Mapping
from typing import Any

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.document import (
    REMOVABLE,
    SCHEDULED,
    TABLES,
    Document,
    names_in_use,
    normalise,
    replaced_by,
)
from lattice.model.files.entries import as_table, is_none
from lattice.model.files.layering import overlay
from lattice.model.files.origin import Origin
from lattice.model.landscape.settings import HABITAT_KEYS
from lattice.model.language.tokens import declared
from lattice.model.timetable.clock import CLOCK_KEYS


def apply_overrides(document: Document, overrides: Mapping[str, object]) -> Document:
    """`document` with `overrides` laid over it. Paths are relative to the working folder."""
    if not isinstance(overrides, Mapping):
        raise ModelError(f"overrides = {quoted(overrides)} must map names to values, as in {{'h': 0.01}}")
    written: dict[str, Any] = {}
    for name, value in overrides.items():
        for (*tables, key), setting in _settings(document, str(name).strip(), _unquoted(value)):
            entries = written
            for table in tables:
                entries = entries.setdefault(table, {})
                if not isinstance(entries, dict):
                    raise ModelError(f"{name} is given as well as the whole of {table}; keep one")
            if key in entries:
                raise ModelError(f"{'.'.join([*tables, key])} is given twice; keep one")
            entries[key] = setting
    layer = normalise(written, Origin())
    changed = overlay(document, layer)
    _warn_of_no_effect(layer, changed)
    return changed


def _warn_of_no_effect(layer: Document, changed: Document) -> None:
    parameters = sorted(layer.get("parameters", ()))
    in_use = names_in_use(changed, changed["parameters"]) if parameters else set()
    settings = [*parameters, *(f"initial.{name}" for name in layer.get("initial", ()))]
    for name, zone in (layer.get("zones") or {}).items():
        settings += [f"zones.{name}.parameters.{key}" for key in (zone or {}).get("parameters", ())]
    for name in settings:
        if entry := replaced_by(changed, name):
            caution(f"setting {name} changes nothing, because {entry} replaces it; set {entry}=none to remove that")
        elif name in parameters and name not in in_use:
            caution(f"setting {name} changes nothing, because no rate, start or equation of the model uses it")


def _settings(document: Document, name: str, value: object) -> Iterator[tuple[tuple[str, ...], object]]:
    """Each single setting that `name = value` makes, with the keys that lead to it."""
    parameters = document.get("parameters", {})
    table, _, key = name.partition(".")
    table, key = table.lower(), key.strip("\"' ")
    if (own := declared(key if table == "parameters" and key else name, parameters)) in parameters:
        yield ("parameters", own), value
    elif table in ("species", "description") and not key:
        yield (table,), value
    elif table not in TABLES or (table == "parameters" and key):
        raise _unknown(document, key if table == "parameters" else name, value)
    elif table in REMOVABLE and "." not in key and (is_none(value) or (not key and _is_empty(name, value))):
        yield (table, key) if key else (table,), None
    elif _is_table(table, parts := _parts(table, key)):
        entries = as_table(name, value)
        if not entries and key:
            yield (table, *parts), {}
        for inner, entry in entries.items():
            yield from _settings(document, f"{name.rstrip('.')}.{inner}", entry)
    else:
        yield (table, *parts), value


def _parts(table: str, key: str) -> list[str]:
    return key.split(".", {"harvest": 1, "zones": 2}.get(table, 0)) if key else []


def _is_table(table: str, parts: list[str]) -> bool:
    """Whether the setting holds further settings. A map or a series is one value, though it is written as a table."""
    if table == "zones":
        return len(parts) < 2 or (len(parts) == 2 and parts[1].lower() == "parameters")
    return len(parts) < (2 if table == "harvest" else 1)


def _is_empty(name: str, value: object) -> bool:
    return not as_table(name, value)


def _unquoted(value: object) -> object:
    """Text without the quotes that it would have in a model file."""
    if isinstance(value, str) and len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        return value[1:-1]
    return value


def _unknown(document: Document, name: str, value: object) -> ModelError:
    known = [*document.get("parameters", {})]
    known += [f"initial.{species}" for species in document.get("species", ())]
    known += [f"clock.{key}" for key in CLOCK_KEYS]
    known += [f"{table}.{key}" for table in SCHEDULED for key in document.get(table, {})]
    if "rules" in document:
        known += ["initial.map", *(f"habitat.{key}" for key in HABITAT_KEYS)]
    in_a_table = [setting for setting in known if setting.endswith(f".{name}")]
    advice = f"did you mean {in_a_table[0]!r}?" if in_a_table else suggest(name, known)
    return ModelError(f"unknown setting {quoted(name)} = {quoted(value, 40)}; {advice}")
