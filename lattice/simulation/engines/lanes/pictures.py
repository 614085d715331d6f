"""Between bit planes and maps of states.

Lanes that start from one map would meet the same animals on the same bonds, and change together. Where the habitat
looks the same after a shift, each lane therefore holds the map shifted by an amount of its own. Its law is the same,
and its states are shifted back when they are read.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lattice.model.landscape.habitat import Habitat
from lattice.simulation.engines.encoding import per_habitat
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.planes import Planes

Shifts = NDArray[np.int64]  # [lane, rows or columns]


@per_habitat
def shiftable_axes(habitat: Habitat) -> tuple[int, ...]:
    if not habitat.periodic:
        return ()
    return tuple(axis for axis in (0, 1) if not np.diff(habitat.classes, axis=axis).any())


def draw_shifts(habitat: Habitat, rng: np.random.Generator) -> Shifts:
    """As few alike as the sides allow."""
    shifts = np.zeros((LANES, 2), np.int64)
    for axis in shiftable_axes(habitat):
        shifts[:, axis] = rng.permutation(np.resize(rng.permutation(habitat.shape[axis]), LANES))
    return shifts


def write_states(grid: Planes, states: NDArray[np.uint8], shifts: Shifts) -> Iterator[None]:
    """Give each lane the map of `states`, shifted. It pauses after every eight."""
    octets = grid[: states.size].view(np.uint8)
    for bit in range(grid.shape[1]):
        plane = states >> bit & 1
        if not shifts.any():
            octets[:, bit] = 255 * plane.reshape(-1, 1)
            yield
            continue
        rows, columns, tiled = *states.shape, np.tile(plane, (2, 2))
        for octet, group in enumerate(shifts.reshape(-1, 8, 2).tolist()):
            packed = np.zeros_like(plane)
            for down, right in reversed(group):
                packed += packed
                packed |= tiled[down : down + rows, right : right + columns]
            octets[:, bit, octet] = packed.ravel()
            yield


def read_states(grid: Planes, shape: tuple[int, int], shifts: Shifts, lanes: range) -> NDArray[np.uint8]:
    """The states of some lanes, by lane and site."""
    sites, first = shape[0] * shape[1], lanes.start // 8
    octets = np.ascontiguousarray(grid[:sites].view(np.uint8)[..., first : (lanes.stop + 7) // 8].transpose())
    states = np.zeros((len(lanes), sites), np.uint8)
    for row, lane in zip(states, lanes, strict=True):
        for bit, plane in enumerate(octets[lane // 8 - first]):
            row |= (plane & np.uint8(1 << lane % 8) != 0) * np.uint8(1 << bit)
        if shifts[lane].any():
            row[:] = np.roll(row.reshape(shape), shifts[lane], (0, 1)).ravel()
    return states


def slice_numbers(numbers: NDArray[np.uint32]) -> Planes:
    """Numbers by row and lane, as 32 planes for each row with the top one first."""
    bits = numbers[:, None] >> np.arange(31, -1, -1, dtype=np.uint32)[:, None] & 1
    return np.packbits(bits.astype(bool), axis=-1, bitorder="little").view(np.uint64)
