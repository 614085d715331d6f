"""Giving each name its declared spelling. Unicode has two of some letters, such as mu, that look the same."""

from collections.abc import Collection, Mapping
from typing import Any

from lattice.model.files.document import SCHEDULED, Document
from lattice.model.language.tokens import declared


def respell(layer: Document, base: Document) -> Document:
    """`layer`, with each key spelt as `base` or `layer` itself first declares it."""
    species = layer.get("species") or base.get("species") or ()
    inherited = [name for table in ("parameters", "terms", *SCHEDULED) for name in base.get(table, {})]
    layer = layer | {table: _keys(layer[table], inherited) for table in ("parameters", "terms") if table in layer}
    parameters = [*inherited, *layer.get("parameters", {})]
    for table in layer.keys() & {"rules", "harvest", "equations", "initial", *SCHEDULED}:
        layer[table] = _keys(layer[table], parameters if table in SCHEDULED else species)
    if "zones" in layer:
        layer["zones"] = {
            name: zone and zone | {"parameters": _keys(zone.get("parameters", {}), parameters)}
            for name, zone in layer["zones"].items()
        }
    return layer


def _keys(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    names = set(known)
    spelt = {key: " ".join(declared(word, names) for word in key.split(" ")) for key in table}
    return {key if spelt[key] in table else spelt[key]: value for key, value in table.items()}
