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
    rows, columns = np.nonzero(mask)
    if pieces > len(rows):
        raise ModelError(f"habitat.pieces = {pieces} is more than the {len(rows)} sites; use fewer")
    if layout == "block":
        priority = _distance_from_block_centres(rows, columns, pieces)
    else:
        priority = _scramble(rows * mask.shape[1] + columns)
    chosen = np.argsort(priority, kind="stable")[: math.floor(share * len(rows) + 0.5 + 1e-9)]
    reserve = np.zeros_like(mask)
    reserve[rows[chosen], columns[chosen]] = True
    return reserve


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


def _distance_from_block_centres(
    rows: NDArray[np.intp], columns: NDArray[np.intp], pieces: int
) -> NDArray[np.float64]:
    """Tile the habitat's frame with `pieces` cells of equal area. Blocks grow from their centres."""
    height, width = np.ptp(rows) + 1, np.ptp(columns) + 1
    bands = int(np.clip(round(math.sqrt(pieces * height / width)), 1, pieces))
    band_edges = np.arange(bands + 1) * pieces // bands
    down = (rows - rows.min() + 0.5) / height * pieces
    band = np.searchsorted(band_edges, down, side="right") - 1
    cells = np.diff(band_edges)[band]
    across = (columns - columns.min() + 0.5) / width * cells % 1
    distance: NDArray[np.float64] = np.maximum(
        abs((down - band_edges[band]) / cells - 0.5), abs(across - 0.5)
    )
    return distance


def _scramble(sites: NDArray[np.intp]) -> NDArray[np.float64]:
    """A hash, not a library's generator, so that a scattered reserve never changes between versions."""
    bits = (sites.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits.astype(np.float64)
