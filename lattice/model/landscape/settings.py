"""The settings under [habitat]: reading each, and how they bear on each other."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lattice.core.arguments import keyword, positive, whole
from lattice.core.errors import ModelError
from lattice.model.landscape.habitat import BOUNDARIES, FORWARD_STEPS
from lattice.model.landscape.layouts import LAYOUTS
from lattice.model.landscape.maps import START, Map, Outline, read_map
from lattice.model.language.values import is_number, parse_keyword, parse_number, parse_size

MASK, RESERVE_MAP = "habitat.mask", "habitat.reserve"
HABITAT_KEYS = ("size", "neighbourhood", "boundary", "reserve", "layout", "pieces", "mask", "coarsen", "cell")

_CHOICES = {"neighbourhood": tuple(FORWARD_STEPS), "boundary": BOUNDARIES, "layout": LAYOUTS}


def read_habitat(written: str, value: object, folder: Path) -> tuple[str, object]:
    """The key that `written` spells, and its setting in its one form. Map files are sought from `folder`."""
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
    if key in ("mask", "cell") and (value is None or (isinstance(value, str) and value.strip().lower() == "none")):
        return key, None
    return key, _metres(setting, value) if key == "cell" else read_map(setting, value, folder)


def maps_of(document: Mapping[str, Any]) -> dict[str, Any]:
    """Each `Map` or `Outline` by the name of its setting: the mask, the reserve, the zones in order, the start."""
    habitat = document.get("habitat", {})
    given = {MASK: habitat.get("mask"), RESERVE_MAP: habitat.get("reserve")}
    given |= {zone_setting(name): zone.get("map") for name, zone in document.get("zones", {}).items()}
    given[START] = document.get("initial", {}).get("map")
    return {setting: value for setting, value in given.items() if isinstance(value, Map | Outline)}


def with_maps(document: dict[str, Any], maps: Mapping[str, Map]) -> dict[str, Any]:
    """`document` with `maps`, named as `maps_of` names them, in place of its own."""

    def replaced(table: dict[str, Any], prefix: str) -> dict[str, Any]:
        return {
            key: replaced(value, f"{prefix}{key}.") if isinstance(value, dict) else maps.get(f"{prefix}{key}", value)
            for key, value in table.items()
        }

    return replaced(document, "") if maps else document


def zone_setting(name: str) -> str:
    """The setting that holds a zone's map."""
    return f"zones.{name}.map"


def grid_settings(document: Mapping[str, Any]) -> tuple[object, ...]:
    """All that the habitat and the start map depend on. Models in which it is equal can share them."""
    return document.get("habitat"), list(maps_of(document).items()), [*document.get("zones", {})], document["species"]


def obsolete_habitat(base: Mapping[str, Any], layer: Mapping[str, Any]) -> set[str]:
    """The keys under [habitat] that are not inherited from `base`, because `layer` takes their place."""
    habitat, inherited, maps = layer.get("habitat", {}), base.get("habitat", {}), maps_of(layer)
    obsolete = set()
    if maps or any(habitat.get(key, old) != old for key, old in _scales(inherited).items()):
        obsolete.add("size")
    # A boundary chosen for one mask holds for the next.
    if MASK in maps and "mask" not in inherited:
        obsolete.add("boundary")
    if "mask" in habitat and not isinstance(habitat["mask"], Outline):
        obsolete.add("cell")
    if RESERVE_MAP in maps:
        obsolete |= {"layout", "pieces"}
    if habitat.get("layout") == "scattered":
        obsolete.add("pieces")
    return obsolete


def _scales(habitat: Mapping[str, Any]) -> dict[str, object]:
    return {"coarsen": habitat.get("coarsen", 1), "cell": habitat.get("cell")}


def _share(setting: str, value: object) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        share = parse_number(setting, value.strip()[:-1]) / 100
    else:
        share = parse_number(setting, value)
    if not 0 <= share <= 1:
        raise ModelError(f"{setting} = {share:.12g} must be a share from 0 to 1, or a map")
    return share


def _metres(setting: str, value: object) -> float:
    if isinstance(value, str) and (length := re.fullmatch(r"(.*[0-9.]) ?(k?)m", value.strip().lower())):
        return positive(setting, parse_number(setting, length[1]) * (1000 if length[2] else 1))
    return positive(setting, parse_number(setting, value))
