"""From habitat settings and maps to the grid that is simulated."""

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.document import Document
from lattice.model.habitat import MAX_SITES, OPEN, Habitat
from lattice.model.layouts import lay_out_reserve
from lattice.model.maps import Map

DEFAULT_SIZE = (128, 128)


def build_geography(document: Document, species: int) -> tuple[Habitat, NDArray[np.uint8] | None]:
    """The habitat, and the start map if there is one."""
    settings = document.get("habitat", {})
    given = {
        "habitat.mask": settings.get("mask"),
        "habitat.reserve": settings.get("reserve"),
        "initial.map": document["initial"].get("map"),
    }
    maps = {name: value.cells for name, value in given.items() if isinstance(value, Map)}
    shapes = {name: cells.shape for name, cells in maps.items()}
    if "size" in settings:
        shapes["habitat.size"] = settings["size"]
    if len(set(shapes.values())) > 1:
        listed = ", ".join(f"{name} is {rows}x{columns}" for name, (rows, columns) in shapes.items())
        raise ModelError(f"shapes differ: {listed}; make them the same")
    rows, columns = next(iter(shapes.values()), DEFAULT_SIZE)
    if rows * columns > MAX_SITES:
        raise ModelError(
            f"habitat.size = {rows}x{columns} is over the limit of {MAX_SITES:,} sites; reduce it"
        )
    mask = maps["habitat.mask"] != 0 if "habitat.mask" in maps else np.ones((rows, columns), bool)
    if not mask.any():
        raise ModelError("habitat.mask has no habitat site; non-zero cells are habitat")
    if "habitat.reserve" in maps:
        reserve = mask & (maps["habitat.reserve"] != 0)
    else:
        share = settings.get("reserve", 0.0)
        if not 0 <= share <= 1:
            raise ModelError(f"habitat.reserve = {share:g} must be a share from 0 to 1, or a map")
        reserve = lay_out_reserve(mask, share, settings.get("layout", "strip"), settings.get("pieces", 1))
    boundary = settings.get("boundary", "closed" if "habitat.mask" in maps else "periodic")
    zones = mask.astype(np.uint8) * np.uint8(OPEN) - reserve
    habitat = Habitat(zones, settings.get("neighbourhood", "moore"), boundary)
    if "initial.map" not in maps:
        return habitat, None
    start = maps["initial.map"] * mask
    if start.max() > species:
        raise ModelError(
            f"initial.map holds state {start.max()}; use 0 for empty and 1 to {species} for species"
        )
    start.flags.writeable = False
    return habitat, start
