"""Laying one source of settings over another, as `extends` and overrides do."""

from collections.abc import Collection

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.document import TABLES, Document
from lattice.model.files.origin import Origin
from lattice.model.harvest import inherit_harvest
from lattice.model.landscape.maps import Map
from lattice.model.rules import is_zero, mirror_rule


def overlay(base: Document, layer: Document) -> Document:
    """`base` with the settings of `layer`, less those that `layer` makes obsolete."""
    merged = {**base, **layer}
    kept = {table: dict(base.get(table, {})) for table in TABLES}
    for key in _obsolete_habitat(base, layer):
        kept["habitat"].pop(key, None)
    if layer.get("initial") and ("map" in layer["initial"] or "map" in kept["initial"]):
        kept["initial"].clear()
    if "species" in layer and "species" in base:
        _drop_departed(kept, base["species"], layer["species"])
    for table in TABLES:
        if table in merged:
            merged[table] = kept[table] | layer.get(table, {})

    for name, entry in layer.get("harvest", {}).items():
        merged["harvest"][name] = inherit_harvest(kept["harvest"].get(name, {}), entry)
    for text, rate in layer.get("rules", {}).items():
        if text in kept["rules"] and is_zero(rate):
            del merged["rules"][text]
        elif text not in kept["rules"] and (mirror := mirror_rule(text)) in kept["rules"]:
            _question_mirror(text, rate, mirror, layer)
    if merged.get("habitat", {}).get("mask", True) is None:
        del merged["habitat"]["mask"]
    return merged


def check_extension(base: Document, layer: Document, origin: Origin, in_use: Collection[str]) -> None:
    """Catch what a file sets to no effect because it misses the inherited name that it aims at."""
    inherited = base.get("parameters", {})
    for name, value in layer.get("parameters", {}).items():
        if name not in inherited and name not in in_use:
            with origin.blame("parameters", name):
                advice = suggest(name, inherited) if inherited else "use or remove it"
                raise ModelError(f"{name} = {value:.12g} is neither inherited nor used; {advice}")
    rules = base.get("rules", {})
    for text, rate in layer.get("rules", {}).items():
        if is_zero(rate) and text not in rules and mirror_rule(text) not in rules:
            caution(f"{origin.path}: rule {quoted(text)} = 0 removes no inherited rule; {suggest(text, rules)}")


def _obsolete_habitat(base: Document, layer: Document) -> set[str]:
    habitat = layer.get("habitat", {})
    obsolete = set()
    if any(isinstance(value, Map) for value in (*habitat.values(), *layer.get("initial", {}).values())):
        obsolete.add("size")
    if "coarsen" in habitat and habitat["coarsen"] != base.get("habitat", {}).get("coarsen", 1):
        obsolete.add("size")
    # A boundary chosen for one mask holds for the next.
    if habitat.get("mask") and "mask" not in base.get("habitat", {}):
        obsolete.add("boundary")
    if isinstance(habitat.get("reserve"), Map):
        obsolete |= {"layout", "pieces"}
    if habitat.get("layout") == "scattered":
        obsolete.add("pieces")
    return obsolete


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
