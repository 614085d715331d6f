"""Laying one source of settings over another, as `extends` and overrides do."""

from collections.abc import Collection

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.document import REMOVABLE, TABLES, Document
from lattice.model.files.origin import Origin
from lattice.model.files.spelling import respell
from lattice.model.harvest import inherit_harvest
from lattice.model.landscape.settings import obsolete_habitat
from lattice.model.language.tokens import declared
from lattice.model.rules import is_zero, mirror_rule


def overlay(base: Document, layer: Document) -> Document:
    """`base` with the settings of `layer`, less those that `layer` removes or makes obsolete."""
    removed = [table for table in REMOVABLE if table in layer and layer[table] is None]
    base, layer = ({key: value for key, value in part.items() if key not in removed} for part in (base, layer))
    layer = respell(layer, base)
    _require_removable(base, layer)
    merged = {**base, **layer}
    kept = {table: dict(base.get(table, {})) for table in TABLES}
    placed = layer | {"zones": {name: zone for name, zone in layer.get("zones", {}).items() if zone}}
    for key in obsolete_habitat(base, placed):
        kept["habitat"].pop(key, None)
    if layer.get("initial") and (layer["initial"].get("map") or "map" in kept["initial"]):
        kept["initial"].clear()
    if "species" in layer and "species" in base:
        _drop_departed(kept, base["species"], layer["species"])
    for entry in layer.get("uncertain", {}).values():
        for column in getattr(entry, "columns", ()):
            kept["uncertain"].pop(column, None)
    for table in TABLES:
        if table in merged:
            merged[table] = _without_removed(kept[table] | layer.get(table, {}))

    for name, entry in layer.get("harvest", {}).items():
        merged["harvest"][name] = inherit_harvest(kept["harvest"].get(name, {}), entry)
    for name, zone in placed["zones"].items():
        inherited = kept["zones"].get(name, {})
        if kept["zones"] and not inherited and "map" not in zone:
            raise ModelError(f"zones.{name} has no map, and is no inherited zone; {suggest(name, kept['zones'])}")
        parameters = _without_removed(inherited.get("parameters", {}) | zone.get("parameters", {}))
        merged["zones"][name] = {**inherited, **zone, "parameters": parameters}
    for text, rate in layer.get("rules", {}).items():
        if text in kept["rules"] and is_zero(rate):
            del merged["rules"][text]
        elif text not in kept["rules"] and (mirror := mirror_rule(text)) in kept["rules"]:
            _question_mirror(text, rate, mirror, layer)
    return {key: value for key, value in merged.items() if value or key not in REMOVABLE}


def check_extension(base: Document, layer: Document, origin: Origin, in_use: Collection[str]) -> None:
    """Catch what a file sets to no effect because it misses the inherited name that it aims at."""
    inherited = base.get("parameters", {})
    for name, value in layer.get("parameters", {}).items():
        if declared(name, inherited) not in inherited and name not in in_use:
            with origin.blame("parameters", name):
                advice = suggest(name, inherited) if inherited else "use or remove it"
                raise ModelError(f"{name} = {value:.12g} is neither inherited nor used; {advice}")
    rules = base.get("rules", {})
    for text, rate in layer.get("rules", {}).items():
        if is_zero(rate) and text not in rules and mirror_rule(text) not in rules:
            caution(f"{origin.path}: rule {quoted(text)} = 0 removes no inherited rule; {suggest(text, rules)}")


def _without_removed(table: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in table.items() if value is not None}


def _require_removable(base: Document, layer: Document) -> None:
    """A misspelt removal must not leave its entry in force."""
    for table in REMOVABLE:
        for key, value in layer.get(table, {}).items():
            if value is None and key not in base.get(table, {}) and key not in base.get("parameters", {}):
                raise ModelError(f"{table}.{key} = 'none' removes nothing; {suggest(key, base.get(table, {}))}")


def _drop_departed(kept: Document, before: tuple[str, ...], after: tuple[str, ...]) -> None:
    """Rules stay, so that a misspelt species is an error and not a quiet loss of all that it did."""
    if "map" in kept["initial"] and after[: len(before)] != before:
        raise ModelError(
            f"species = {quoted(list(after))} renumbers the states of the inherited initial.map; "
            "add new species at the end, or give the start again"
        )
    for name in set(before) - set(after):
        for table in ("initial", "harvest", "equations"):
            kept[table].pop(name, None)


def _question_mirror(text: str, rate: str, mirror: str, layer: Document) -> None:
    if mirror in layer["rules"]:
        return
    same = f"rule {quoted(text)} is the inherited {quoted(mirror)} with its sites swapped"
    if is_zero(rate):
        raise ModelError(f"{same}; write it in that order to remove it")
    caution(f"{same}, so their rates add; write it in that order to replace it")
