"""Settings named as users name them: a parameter's own name, or `table.key`."""

from collections.abc import Iterator, Mapping
from typing import Any

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.document import HABITAT_KEYS, TABLES, Document, as_table, names_in_use, normalise
from lattice.model.files.layering import overlay
from lattice.model.files.origin import Origin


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
            if key in entries:
                raise ModelError(f"{'.'.join([*tables, key])} is given twice; keep one")
            entries[key] = setting
    layer = normalise(written, Origin())
    changed = overlay(document, layer)
    if "parameters" in layer:
        for name in sorted(layer["parameters"].keys() - names_in_use(changed)):
            caution(f"setting {name} changes nothing, because no rate, start or equation of the model uses it")
    return changed


def _settings(document: Document, name: str, value: object) -> Iterator[tuple[tuple[str, ...], object]]:
    """Each single setting that `name = value` makes, with the keys that lead to it."""
    parameters = document.get("parameters", {})
    table, _, key = name.partition(".")
    table, key = table.lower(), key.strip("\"' ")
    if name in parameters:
        yield ("parameters", name), value
    elif table in ("species", "description") and not key:
        yield (table,), value
    elif table not in TABLES or (table == "parameters" and key and key not in parameters):
        raise _unknown(document, key if table == "parameters" else name, value)
    elif not key or (table == "harvest" and "." not in key):
        entries = as_table(name, value)
        if not entries and key:
            yield (table, key), entries
        for inner, entry in entries.items():
            yield from _settings(document, f"{name.rstrip('.')}.{inner}", entry)
    else:
        yield (table, *key.split(".", 1)) if table == "harvest" else (table, key), value


def _unquoted(value: object) -> object:
    """Text without the quotes that it would have in a model file."""
    if isinstance(value, str) and len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        return value[1:-1]
    return value


def _unknown(document: Document, name: str, value: object) -> ModelError:
    known = [*document.get("parameters", {})]
    known += [f"initial.{species}" for species in document.get("species", ())]
    if "rules" in document:
        known += ["initial.map", *(f"habitat.{key}" for key in HABITAT_KEYS)]
    in_a_table = [setting for setting in known if setting.endswith(f".{name}")]
    advice = f"did you mean {in_a_table[0]!r}?" if in_a_table else suggest(name, known)
    return ModelError(f"unknown setting {quoted(name)} = {quoted(value, 40)}; {advice}")
