"""The floor under the lanes engine: only loading and storing the two cache lines of each attempt."""

import numpy as np
from numba import njit, uint32, uint64

from lattice_kernels.bonds import AHEAD
from lattice_kernels.vectors import LANES, aligned_zeros, load, prefetch, splat, store

_ATTEMPTS_PER_SITE = 0.405  # and unit of time, in the benchmark case


@njit
def _touch(grid, attempts, lines_per_row):
    last = uint64(len(grid) // LANES - 1)
    ring, state = np.zeros(AHEAD, np.uint32), uint64(1)
    for attempt in range(attempts):
        state = state * uint64(6364136223846793005) + uint64(1442695040888963407)
        line = ring[attempt & (AHEAD - 1)]
        ring[attempt & (AHEAD - 1)] = coming = uint32((state >> uint64(33)) & last)
        for offset in (0, lines_per_row):
            prefetch(grid, ((coming + uint64(offset)) & last) * uint64(LANES))
            at = ((line + uint64(offset)) & last) * uint64(LANES)
            store(grid, at, load(grid, at) ^ splat(1))


def prepare(side: int, duration: float):
    """A function that makes the memory accesses of one batch."""
    grid = aligned_zeros((side * side // 4 * LANES,), np.uint8)
    grid[:] = 1
    _touch(grid, 0, 0)
    return lambda: _touch(grid, int(_ATTEMPTS_PER_SITE * side * side * duration), side // 4)
