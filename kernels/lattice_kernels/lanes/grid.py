"""Filling the grid, counting it, and copying its lanes."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.linking import run_circuit
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Planes, any_lane, compare, load_plane, plane
from lattice_kernels.lanes.state import GridCounter
from lattice_kernels.randomness import Stream, fill
from lattice_kernels.timing import is_frozen
from lattice_kernels.vectors import LONGS, load_longs, store

_BITS, _FIRST_BITS = 32, 14  # of a random number; the first mostly decide


@hot_kernel
def scatter(grid: Planes, classes: NDArray[np.uint8], thresholds: Planes, stream: Stream, bits: Planes) -> None:
    """Draw each site of each lane independently: its state is how many `thresholds` 31 random bits reach.

    They are numbers up to 2^31, by lane, as 32 planes each with the top one first. `bits` is room for 32 planes.
    """
    planes = grid.shape[1]
    for site in range(len(classes)):
        drawn = 0
        for threshold in range(len(thresholds) if classes[site] else 0):
            below = plane(0)
            for depth in range(_FIRST_BITS, _BITS + 1, _BITS - _FIRST_BITS):
                if drawn < depth:
                    fill(stream, bits, drawn * PLANE, (depth - drawn) * PLANE)
                    store(bits, 0, plane(0))
                    drawn = depth
                below, tied = compare(bits, 0, thresholds, threshold * _BITS * PLANE, depth)
                if not any_lane(tied):
                    break
            for bit in range(planes):
                place, flips = (site * planes + bit) * PLANE, (threshold ^ (threshold + 1)) >> bit & 1
                store(grid, place, load_plane(grid, place) ^ ((below ^ -1) & -flips))


@inline
def recount(counter: GridCounter, addresses: at.AddressTable, harvested: NDArray[np.int64]) -> bool:
    """Count the grid, and say whether every lane is frozen."""
    counts, counters = counter.counts, counter.sliced_counts.ctypes.data
    present = fished = occupied = 0
    addresses.counted = addresses.grid
    for which in range(len(counts)):
        digits = counter.digits[which]
        if not digits:
            continue
        addresses.counters = counters
        for listed in range(2 * which, 2 * which + 2):
            if counter.list_chunks[listed]:
                addresses.counted_sites = counter.sites.ctypes.data + 4 * counter.list_starts[listed]
                code = addresses.count_sites_code if listed % 2 else addresses.count_runs_code
                run_circuit(code, addresses, counter.list_chunks[listed], digits)
        for species in range(counts.shape[1] - 1, -1, -1):
            addresses.counters = counters + 8 * species * at.COUNTER
            run_circuit(
                addresses.unslice_code,
                addresses,
                counts.ctypes.data + 4 * (which * counts.shape[1] + species) * LANES,
                digits,
            )
            for other in range(species + 1, counts.shape[1]):
                for lane in range(LANES if (other + 1) & (species + 1) == species + 1 else 0):
                    counts[which, species, lane] -= counts[which, other, lane]
            total = 0
            for lane in range(LANES):
                total += counts[which, species, lane]
            present |= int(total > 0) << (species + 1)
            fished |= int(total > 0 and counter.is_fished[which]) << (species + 1)
            occupied += total
    return is_frozen(present | int(occupied < LANES * addresses.habitat_sites), fished, counter.reacts_with, harvested)


@hot_kernel
def copy_lanes(grid: Planes, counts: NDArray[np.int32], parents: NDArray[np.int64], columns: Planes) -> None:
    """Make each lane of `grid[plane, long]` and `counts[count, lane]` a copy of its parent, which is its own parent.

    `columns` is room for a tile of the grid, transposed, so that one lane's bits lie in consecutive longs.
    """
    for start in range(0, len(grid), columns.shape[1]):
        size = min(columns.shape[1], len(grid) - start)
        for index in range(size):
            for long in range(PLANE):
                columns[long, index] = grid[uint64(start + index), long]
        for lane in range(LANES):
            if parents[lane] != lane:
                source, copy = (parents[lane] >> 6) * columns.shape[1], (lane >> 6) * columns.shape[1]
                for index in range(0, size, LONGS):
                    old = load_longs(columns, copy + index)
                    differs = (load_longs(columns, source + index) >> (parents[lane] & 63)) ^ (old >> (lane & 63))
                    store(columns, copy + index, old ^ ((differs & 1) << (lane & 63)))
        for index in range(size):
            for long in range(PLANE):
                grid[uint64(start + index), long] = columns[long, index]
    for count in range(len(counts)):
        for lane in range(LANES):
            counts[count, lane] = counts[count, parents[lane]]
