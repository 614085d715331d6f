"""Warnings where a model's maps yield a habitat that is valid, but unlikely to be meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.model.landscape.habitat import OUTSIDE, RESERVE, Habitat
from lattice.model.landscape.maps import START, Map
from lattice.model.landscape.placing import whereabouts
from lattice.model.landscape.settings import MASK, RESERVE_MAP, maps_of, zone_setting

_AREA_TOLERANCE = 0.1


def warn_of_surprises(document: Mapping[str, Any], geography: tuple[Habitat, NDArray[np.uint8] | None]) -> None:
    """Give each warning that applies to the habitat and the start map built from `document`."""
    maps, (habitat, start_map) = maps_of(document), geography
    _question_reserve(habitat, document.get("habitat", {}).get("reserve"))
    _question_zones(habitat, maps)
    _question_areas(habitat)
    if start_map is not None:
        _question_start(maps[START], maps.get(MASK), start_map, document["species"])


def _question_reserve(habitat: Habitat, reserve: Map | float | None) -> None:
    protected = habitat.patch_sites[RESERVE - 1]
    if isinstance(reserve, Map) and protected in (0, habitat.sites):
        outcome = "nothing but reserve, so nothing can be caught" if protected else "no reserve"
        advice = reserve.advice or "check that it marks a part of the habitat, large enough for any coarsening"
        caution(f"{reserve.name} yields {outcome}; {advice}")
    elif reserve and not protected:
        caution(
            f"{RESERVE_MAP} = {reserve:g} rounds to no reserve; strips are whole columns, so raise it or use blocks"
        )


def _question_zones(habitat: Habitat, maps: Mapping[str, Map]) -> None:
    for name, sites in zip(
        habitat.zone_names[:-1], np.bincount(habitat.class_zones, habitat.class_sites), strict=False
    ):
        if not sites:
            zone = maps[zone_setting(name)]
            advice = zone.advice or "check that it marks a part of the habitat that no later zone covers"
            places = f": {whereabouts(zone)}, and {whereabouts(next(iter(maps.values())))}" if zone.source else ""
            caution(f"{zone.name} yields no site{places}; {advice}")


def _question_areas(habitat: Habitat) -> None:
    if not (grid := habitat.grid):
        return
    # A grid that starts at the origin, or has cells of a whole unit, is more likely a plot in metres.
    seems_degrees = not grid.crs and grid.extent.could_be_degrees and max(grid.steps) < 1 and any(grid.extent[:2])
    if grid.in_degrees or seems_degrees:
        latitudes = grid.y[(habitat.patches != OUTSIDE).any(axis=1)]
        areas = np.cos(np.radians(latitudes.clip(-89.99, 89.99)))
        if (excess := areas.max() / areas.min() - 1) > _AREA_TOLERANCE:
            caution(
                f"the grid {'seems to be' if seems_degrees else 'is'} in degrees, from latitude {latitudes[-1]:.4g} to "
                f"{latitudes[0]:.4g}, so its cells differ in area by {excess:,.0%} though each counts as one site; "
                "give habitat.cell, in metres, for sites of equal area"
            )


def _question_start(start: Map, mask: Map | None, start_map: NDArray[np.uint8], species: tuple[str, ...]) -> None:
    placed = start.cells * mask.cells if mask else start.cells
    if mask and (strays := np.count_nonzero(start.cells) - np.count_nonzero(placed)):
        caution(f"{start.name} has animals on {strays:,} of the sites outside {mask.name}; they are left out")
    for state, name in enumerate(species, start=1):
        if start_map.shape != placed.shape and state not in start_map and state in placed:
            caution(f"habitat.coarsen leaves no {name} in {start.name}; mark a larger area with it")
        elif isinstance(start.source, Map) and state not in start.cells and state in start.source.cells:
            caution(f"no {name} of {start.name} lies under the centre of a site; {whereabouts(start)}")
