"""Where a reserve goes when only its share is given. Each layout is a fixed function of its settings."""

import math

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError

LAYOUTS = ("strip", "block", "scattered")


def lay_out_reserve(mask: NDArray[np.bool_], share: float, layout: str, pieces: int) -> NDArray[np.bool_]:
    """Protect `share` of the sites in `mask`: to the nearest column for strips, else the nearest site."""
    if layout == "strip":
        return _strips(mask, share, pieces)
    sites = int(np.count_nonzero(mask))
    if pieces > sites:
        raise ModelError(f"habitat.pieces = {pieces} is more than the {sites} sites; use fewer")
    priority = _distance_from_block_centres(mask, pieces) if layout == "block" else _scramble(np.flatnonzero(mask))
    reserve = np.zeros_like(mask)
    reserve[mask] = _lowest(priority, math.floor(share * sites + 0.5 + 1e-9))
    return reserve


def _lowest(priority: NDArray[np.float64], count: int) -> NDArray[np.bool_]:
    """The `count` lowest, in linear time. Ties go to the earlier site."""
    threshold = np.partition(priority, count - 1)[count - 1] if count else -np.inf
    chosen: NDArray[np.bool_] = priority < threshold
    chosen[np.flatnonzero(priority == threshold)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def _strips(mask: NDArray[np.bool_], share: float, pieces: int) -> NDArray[np.bool_]:
    """Cut the habitat into `pieces` bands of equal area, and protect the first columns of each."""
    sites = np.count_nonzero(mask, axis=0)
    if pieces > np.count_nonzero(sites):
        raise ModelError(f"habitat.pieces = {pieces} is more than the habitat has columns; use fewer")
    total = int(sites.sum())
    place_in_band = (np.cumsum(sites) - sites) * pieces % total
    order = np.argsort(place_in_band, kind="stable")
    # A column is taken if at least half of it is needed, which rounds half up.
    midpoints = np.cumsum(sites[order]) - sites[order] / 2
    protected = np.zeros(len(sites), bool)
    protected[order] = midpoints <= share * total * (1 + 1e-12)
    return mask & protected


def _distance_from_block_centres(mask: NDArray[np.bool_], pieces: int) -> NDArray[np.float64]:
    """Tile the habitat's frame with `pieces` cells of equal area. Blocks grow from their centres."""
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    framed = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    height, width = framed.shape
    bands = min(max(round(math.sqrt(pieces * height / width)), 1), pieces)
    band_edges = np.arange(bands + 1) * pieces // bands
    down = (np.arange(height) + 0.5) / height * pieces
    band = np.searchsorted(band_edges, down, side="right") - 1
    cells = np.diff(band_edges)
    across = (np.arange(width) + 0.5) / width * cells[:, None] % 1
    vertical = abs((down - band_edges[band]) / cells[band] - 0.5)
    distance: NDArray[np.float64] = np.maximum(vertical[:, None], abs(across - 0.5)[band])
    return distance[framed]


def _scramble(sites: NDArray[np.intp]) -> NDArray[np.float64]:
    """A hash, not a library's generator, so that a scattered reserve never changes between versions."""
    bits = (sites.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits.astype(np.float64)
