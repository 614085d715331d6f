"""From the zones' maps to the zone of each site."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.coarsening import plurality
from lattice.model.landscape.habitat import ELSEWHERE, MAX_ZONES
from lattice.model.landscape.maps import Map


def zone_maps(zones: Mapping[str, Mapping[str, Any]]) -> list[Map]:
    """The map of each of `zones`, in order."""
    if len(zones) > MAX_ZONES:
        raise ModelError(f"there are {len(zones)} zones; a model can have {MAX_ZONES}, so merge some")
    for name, zone in zones.items():
        if name.lower() == ELSEWHERE:
            raise ModelError(f"zones.{name}: that is what results call the sites in no zone; choose another name")
        if "map" not in zone:
            raise ModelError(f'zones.{name} has no map; say where it lies, as in map = "{name}.geojson"')
    return [zone["map"] for zone in zones.values()]


def assign_zones(maps: Sequence[Map], habitat: NDArray[np.bool_], factor: int) -> NDArray[np.uint8]:
    """Each site's zone, by its place in `maps`, or one past the last. Where two overlap, the later wins."""
    zone_map = np.full(habitat.shape, len(maps), np.uint8)
    for zone, given in enumerate(maps):
        zone_map[given.cells.view(bool) & habitat] = zone
    if factor > 1:
        zone_map = plurality(zone_map, [len(maps), *range(len(maps))], habitat, factor)
    zone_map.flags.writeable = False
    return zone_map
