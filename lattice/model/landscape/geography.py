"""From habitat settings and maps to the grid that is simulated."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted
from lattice.core.memory import require_memory
from lattice.model.landscape.coarsening import centres, majority
from lattice.model.landscape.habitat import MAX_SITES, OPEN, OUTSIDE, Habitat
from lattice.model.landscape.layouts import lay_out_reserve
from lattice.model.landscape.maps import Map

Document = Mapping[str, Any]

DEFAULT_SIZE = (128, 128)

# In cells. It forgives a rounded header, but not a centre mistaken for a corner.
_EXTENT_TOLERANCE = 0.25
_BYTES_PER_SITE = 32


class Geography(NamedTuple):
    """The habitat, and the start map if there is one."""

    habitat: Habitat
    start_map: NDArray[np.uint8] | None


def build_geography(document: Document) -> Geography:
    """Check the habitat settings and maps against each other, and build the grid."""
    settings = document.get("habitat", {})
    mask, reserve, start = _maps(document)
    maps = [given for given in (mask, reserve, start) if given]
    factor = settings.get("coarsen", 1)
    _require_alignment(maps)
    _require_effect(settings, maps)
    shape = _shape(settings, maps)

    frame = np.ones(maps[0].cells.shape if maps else shape, bool)
    cells = mask.cells.view(bool) if mask else frame
    sites = majority(cells, frame, factor) if factor > 1 else cells
    if mask and not sites.any():
        advice = f"lower habitat.coarsen = {factor}" if cells.any() else mask.advice
        raise ModelError(f"{mask.name} yields no habitat site; {advice or 'mark some cells as habitat'}")
    if reserve:
        protected = cells & reserve.cells.view(bool)
        protected = sites & majority(protected, cells, factor) if factor > 1 else protected
    else:
        layout, pieces = settings.get("layout", "strip"), settings.get("pieces", 1)
        protected = lay_out_reserve(sites, settings.get("reserve", 0.0), layout, pieces)
    habitat = Habitat(
        sites * np.uint8(OPEN) - protected,
        settings.get("neighbourhood", "moore"),
        settings.get("boundary", "closed" if mask else "periodic"),
    )
    if not start:
        return Geography(habitat, None)
    _require_states(start, cells, len(document["species"]))
    start_map = (centres(start.cells * cells, factor) if factor > 1 else start.cells) * sites
    start_map.flags.writeable = False
    return Geography(habitat, start_map)


def warn_of_surprises(document: Document, geography: Geography) -> None:
    """Warn where the maps yield something that is unlikely to be meant."""
    mask, reserve, start = _maps(document)
    habitat, start_map = geography
    protected, unprotected = habitat.patch_sites
    if not reserve and not protected and (share := document.get("habitat", {}).get("reserve")):
        caution(
            f"habitat.reserve = {share:g} rounds to no reserve; strips are whole columns, so raise it or use blocks"
        )
    if reserve and not (protected and unprotected):
        outcome = "nothing but reserve, so nothing can be caught" if protected else "no reserve"
        advice = reserve.advice or "check that it marks a part of the habitat, large enough for any coarsening"
        caution(f"{reserve.name} yields {outcome}; {advice}")
    if not start or start_map is None:
        return
    placed = start.cells * mask.cells if mask else start.cells
    if mask and (strays := np.count_nonzero(start.cells) - np.count_nonzero(placed)):
        caution(f"{start.name} has animals on {strays:,} of the sites outside {mask.name}; they are left out")
    if start_map.shape != placed.shape:
        survivors = start_map[habitat.patches != OUTSIDE]
        for state, name in enumerate(document["species"], start=1):
            if state not in survivors and state in placed:
                caution(f"habitat.coarsen leaves no {name} in {start.name}; mark a larger area with it")


def _maps(document: Document) -> tuple[Map | None, Map | None, Map | None]:
    """The mask, the reserve and the start, where each is a map."""
    settings = document.get("habitat", {})
    reserve = settings.get("reserve")
    return settings.get("mask"), reserve if isinstance(reserve, Map) else None, document["initial"].get("map")


def _require_alignment(maps: list[Map]) -> None:
    for first, second in combinations(maps, 2):
        if first.cells.shape != second.cells.shape:
            raise ModelError(
                f"shapes differ: {first.name} is {_spell(first.cells.shape)}, but {second.name} is "
                f"{_spell(second.cells.shape)}; export both on the same grid"
            )
        if first.extent and second.extent:
            west, south, east, north = first.extent
            rows, columns = first.cells.shape
            cell = ((east - west) / columns, (north - south) / rows) * 2
            edges = zip(first.extent, second.extent, cell, strict=True)
            if any(abs(one - other) > _EXTENT_TOLERANCE * side for one, other, side in edges):
                raise ModelError(
                    f"extents differ: {first.name} covers {first.extent}, but {second.name} covers "
                    f"{second.extent}; export both on the same grid"
                )


def _require_effect(settings: Mapping[str, Any], maps: list[Map]) -> None:
    """Refuse a setting that another leaves nothing to do."""
    for key in ("layout", "pieces"):
        if key in settings and isinstance(settings.get("reserve"), Map):
            raise ModelError(
                f"habitat.{key} = {quoted(settings[key])} has no effect when habitat.reserve is a map; "
                "remove it, or give the reserve as a share"
            )
    if settings.get("layout") == "scattered" and settings.get("pieces", 1) > 1:
        raise ModelError(
            f"habitat.pieces = {settings['pieces']} has no effect when habitat.layout = 'scattered'; "
            "remove it, or use strip or block"
        )
    if settings.get("coarsen", 1) > 1 and not maps:
        raise ModelError(
            f"habitat.coarsen = {settings['coarsen']} has no effect without a map; set habitat.size instead"
        )


def _shape(settings: Mapping[str, Any], maps: list[Map]) -> tuple[int, int]:
    if maps:
        factor, full = settings.get("coarsen", 1), maps[0].cells.shape
        if factor > max(full):
            raise ModelError(
                f"habitat.coarsen = {factor} is larger than {maps[0].name}, which is {_spell(full)}; lower it"
            )
        shape = (-(-full[0] // factor), -(-full[1] // factor))
        if settings.get("size", shape) != shape:
            raise ModelError(
                f"shapes differ: habitat.size = {_spell(settings['size'])}, but {maps[0].name} makes "
                f"{_spell(shape)}; leave the size to the map, which habitat.coarsen can shrink"
            )
        return shape
    rows, columns = settings.get("size", DEFAULT_SIZE)
    size = f"habitat.size = {_spell((rows, columns))}"
    if rows * columns > MAX_SITES:
        raise ModelError(f"{size} is over the limit of {MAX_SITES:,} sites; reduce it")
    require_memory(rows * columns * _BYTES_PER_SITE, size, "reduce it")
    return rows, columns


def _require_states(start: Map, habitat: NDArray[np.bool_], species: int) -> None:
    if (highest := start.cells.max(where=habitat, initial=0)) > species:
        raise ModelError(
            f"{start.name} holds state {highest}; use 0 for empty and 1 to {species} for the species, "
            "or list a class for each species in { file = ..., values = [...] }"
        )


def _spell(shape: tuple[int, ...]) -> str:
    return "x".join(f"{side:.12g}" for side in shape)
