"""Picking a layer of a file, and features by their fields. Nothing that a user writes is passed on as SQL."""

import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from lattice.core.errors import ModelError, quoted, suggest


def choose_layer(layers: Sequence[str], layer: object) -> str:
    """The one of `layers` that `layer` names, or the only one."""
    if layer is not None:
        return _named("layer", str(layer), layers)
    if len(layers) > 1:
        raise ModelError(
            f'it has the layers {", ".join(layers[:30])}; pick one with {{ file = ..., layer = "{layers[0]}" }}'
        )
    return layers[0]


def choose_features(fields: Mapping[str, Sequence[Any]], where: object) -> list[int]:
    """The places of the features in which each field of `where` has the value given, or one of those listed."""
    if not isinstance(where, Mapping) or not where:
        raise ModelError(f'where = {quoted(where)} must give fields and their values, as in {{ NAME = "North bay" }}')
    matches = []
    for written, wanted in where.items():
        field = _named("field", str(written), list(fields))
        keys = [_key(value) for value in fields[field]]
        found = np.zeros(len(keys), bool)
        for value in wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]:
            forms = _forms(value)
            if not any(equal := [key in forms for key in keys]):
                present = sorted({key if isinstance(key, str) else f"{key:.15g}" for key in keys if key is not None})
                raise ModelError(f"no feature has {field} = {quoted(value)}; {suggest(str(value), present)}")
            found |= equal
        matches.append(found)
    if not (chosen := np.flatnonzero(np.all(matches, axis=0))).size:
        raise ModelError(f"no feature meets all of where = {quoted(where)}; remove a condition")
    return [int(place) for place in chosen]


def _named(thing: str, name: str, names: Sequence[str]) -> str:
    fitting = [name] if name in names else [known for known in names if known.casefold() == name.casefold()]
    if len(fitting) != 1:
        raise ModelError(f"it has no {thing} {quoted(name)}; {suggest(name, names)}")
    return fitting[0]


def _key(value: object) -> str | float | None:
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    if isinstance(value, Real):
        return float(str(value)) if value == value else None  # by way of text, for single precision
    return None if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _forms(value: object) -> set[str | float | None]:
    """A shell cannot tell 7 from "7", and files keep codes as either."""
    key = _key(value)
    try:
        return {key, str(key), float(str(key))} - {None}
    except ValueError:
        return {key, {"true": 1, "false": 0}.get(str(key).lower())} - {None}
