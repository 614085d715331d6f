"""Filling and counting the grid."""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.linking import run_circuit
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Planes, any_lane, compare, gather_bits, load_plane, plane
from lattice_kernels.lanes.state import Census
from lattice_kernels.randomness import Stream, fill
from lattice_kernels.timing import is_frozen
from lattice_kernels.vectors import store

_HALF = 16  # of a random number's bits; they nearly always decide


@hot_kernel
def scatter(grid: Planes, classes: NDArray[np.uint8], edges: Planes, stream: Stream, bits: Planes) -> None:
    """Draw each site of each lane independently. Its state is the number of `edges` that 31 random bits reach.

    `edges` are numbers up to 2^31, by lane, as 32 planes each with the top one first. `bits` is room for 32 planes.
    """
    planes = grid.shape[1]
    for site in range(len(classes)):
        drawn = 0
        for edge in range(len(edges) if classes[site] else 0):
            below = plane(0)
            for depth in range(_HALF, 2 * _HALF + 1, _HALF):
                if drawn < depth:
                    fill(stream, bits, drawn * PLANE, _HALF * PLANE)
                    store(bits, 0, plane(0))
                    drawn = depth
                below, tied = compare(bits, 0, edges, edge * 2 * _HALF * PLANE, depth)
                if not any_lane(tied):
                    break
            for bit in range(planes):
                place, flips = (site * planes + bit) * PLANE, (edge ^ (edge + 1)) >> bit & 1
                store(grid, place, load_plane(grid, place) ^ ((below ^ -1) & -flips))


@inline
def recount(census: Census, wiring: NDArray[np.int64], sites: int, harvested: NDArray[np.int64]) -> bool:
    """Count the grid, which has so many `sites`, and say whether every lane is frozen."""
    counts, counters = census.counts, census.counters
    present = fished = occupied = 0
    wiring[at.COUNTED], wiring[at.COUNTERS] = wiring[at.GRID], counters.ctypes.data
    for which in range(len(counts)):
        digits = census.digits[which]
        if not digits:
            continue
        for long in range(len(counters)):
            counters[long] = 0
        for form in range(2):
            start, chunks = census.lists[which, form, 0], census.lists[which, form, 1]
            if chunks:
                wiring[at.COUNTED_SITES] = census.sites.ctypes.data + 4 * start
                run_circuit(wiring, at.COUNT_RUNS_CODE + form, chunks, digits)
        for species in range(counts.shape[1] - 1, -1, -1):
            gather_bits(counters, species * at.COUNTER, digits, counts, (which * counts.shape[1] + species) * LANES)
            for other in range(species + 1, counts.shape[1]):
                for lane in range(LANES if (other + 1) & (species + 1) == species + 1 else 0):
                    counts[which, species, lane] -= counts[which, other, lane]
            total = 0
            for lane in range(LANES):
                total += counts[which, species, lane]
            present |= int(total > 0) << (species + 1)
            fished |= int(total > 0 and census.is_fished[which]) << (species + 1)
            occupied += total
    return is_frozen(present | int(occupied < LANES * sites), fished, census.reacts_with, harvested)
