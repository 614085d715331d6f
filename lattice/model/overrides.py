"""Settings named as users name them: a parameter's own name, or `table.key`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.document import HABITAT_KEYS, TABLES, Document, normalise, overlay


def apply_overrides(document: Document, overrides: Mapping[str, object]) -> Document:
    """`document` with `overrides` laid over it. Paths are relative to the working folder."""
    if not isinstance(overrides, Mapping):
        raise ModelError(f"overrides = {quoted(overrides)} must map names to values, as in {{'h': 0.01}}")
    tables: dict[str, dict[str, Any]] = {}
    for name, value in overrides.items():
        table, key = _locate(document, str(name), value)
        entries = tables.setdefault(table, {})
        if table == "harvest" and "." in key:
            species, _, part = key.partition(".")
            inherited = document.get("harvest", {}).get(species, {})
            same_kind = (part == "effort") == ("effort" in inherited)
            entries.setdefault(species, dict(inherited) if same_kind else {})[part] = value
        else:
            entries[key] = value
    return overlay(document, normalise(tables, Path()))


def _locate(document: Document, name: str, value: object) -> tuple[str, str]:
    parameters = document.get("parameters", {})
    table, dot, key = name.strip().partition(".")
    table, key = (table.lower(), key) if dot else ("parameters", table)
    if table in TABLES and (table != "parameters" or key in parameters):
        return table, key
    known = [*parameters, *(f"initial.{species}" for species in document.get("species", ()))]
    if "rules" in document:
        known += [f"habitat.{key}" for key in HABITAT_KEYS]
    in_a_table = [setting for setting in known if setting.endswith(f".{name}")]
    advice = f"did you mean {in_a_table[0]!r}?" if in_a_table else suggest(name, known)
    raise ModelError(f"unknown setting {quoted(name)} = {quoted(value, 40)}; {advice}")
