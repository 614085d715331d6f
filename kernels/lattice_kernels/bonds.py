"""Drawing the bonds on which events are attempted, a block at a time."""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.randomness import Stream, fill, fill_indices, unfair_below

BLOCK = 192

# The kinds of attempt. Past an edge only single-site rules act. An unfair draw is spent on nothing, and
# the attempt rate makes up for it: that keeps site draws exactly uniform without a branch.
BOND, EDGE, VOID = 0, 1, 2
KINDS = 3

OUTSIDE, RESERVE, OPEN = 0, 1, 2


class Geometry(NamedTuple):
    """A habitat. Sites are numbered row by row across its whole frame."""

    columns: int
    periodic: bool
    directions: int  # half the neighbours: 1, 2 or 4; or 0 where any two sites are neighbours
    steps: int  # four bits to a direction: rows down, times 4, plus columns to the right, plus 1
    zones: NDArray[np.uint8]
    habitat_sites: int
    open_sites: int
    sites: NDArray[np.uint32]  # open ones first; may be empty if there is neither mask nor harvest


# A block of attempts is one array with these rows, so that a loop needs one register for them all and the
# compiler can see that they do not overlap. Where there is no second site, it repeats the first.
ROW = BLOCK + 16  # the slack lets a loop look ahead
FIRST, SECOND, KIND, SPARE, _SCRATCH, BOND_ROWS_END = range(0, 6 * ROW, ROW)

Block = NDArray[np.uint32]


@hot
def draw_bonds(geometry: Geometry, stream: Stream, block: Block) -> None:
    """Fill the rows `FIRST`, `SECOND` and `KIND`, and leave 30 unused random bits atop each of `SPARE`.

    No loop branches, so each vectorises.
    """
    count = geometry.habitat_sites
    unfair, masked = unfair_below(count), count < len(geometry.zones)
    fill_indices(stream, block, BLOCK, count, FIRST, KIND)
    fill(stream, block, SPARE, BLOCK // 2)
    for k in range(BLOCK):
        block[KIND + k] = VOID if block[KIND + k] < unfair else BOND
    if geometry.directions == 0:
        _pair_with_any(geometry, stream, block, masked)
        return
    if masked:
        for k in range(BLOCK):
            block[FIRST + k] = geometry.sites[block[FIRST + k]]
    _step_to_neighbour(geometry, block)
    if masked:
        for k in range(BLOCK):
            block[_SCRATCH + k] = geometry.zones[block[SECOND + k]]
        for k in range(BLOCK):
            block[KIND + k] = max(block[KIND + k], uint32(block[_SCRATCH + k] == OUTSIDE))


@inline
def _step_to_neighbour(geometry: Geometry, block: Block) -> None:
    """Choose each second site. The casts keep the vectors 32 bits wide."""
    columns, frame, zero = int32(geometry.columns), int32(len(geometry.zones)), int32(0)
    steps, ways, closed = uint32(geometry.steps), uint32(geometry.directions - 1), not geometry.periodic
    per_column = 1 / geometry.columns  # vectors cannot divide integers
    half = per_column / 2
    for k in range(BLOCK):
        first = int32(block[FIRST + k])
        step = uint32(steps >> uint32((block[SPARE + k] & ways & uint32(3)) << uint32(2)))
        across = int32(int32(step & uint32(3)) - int32(1))
        reached = int32(first - int32(int32(first * per_column + half) * columns) + across)
        wrap = columns if reached < zero else int32(-columns) if reached >= columns else zero
        site = int32(first + across + wrap + (columns if step & uint32(4) else zero))
        past_edge = closed & ((wrap != zero) | (site >= frame))
        block[SECOND + k] = first if past_edge else int32(site - frame) if site >= frame else site
        block[KIND + k] = max(block[KIND + k], uint32(past_edge))


@inline
def _pair_with_any(geometry: Geometry, stream: Stream, block: Block, masked: bool) -> None:
    """Choose any site but the first."""
    others = geometry.habitat_sites - 1
    unfair = unfair_below(others)
    fill_indices(stream, block, BLOCK, others, SECOND, _SCRATCH)
    for k in range(BLOCK):
        block[SECOND + k] += uint32(block[SECOND + k] >= block[FIRST + k])
        block[KIND + k] = VOID if block[_SCRATCH + k] < unfair else block[KIND + k]
    if masked:
        for k in range(BLOCK):
            block[FIRST + k] = geometry.sites[block[FIRST + k]]
            block[SECOND + k] = geometry.sites[block[SECOND + k]]


@inline
def open_ends(zones: NDArray[np.uint8], block: Block, k: int) -> int:
    """2 if attempt `k`'s first site is in the open patch, plus 1 if its second is."""
    return int((zones[block[FIRST + k]] & OPEN) + (zones[block[SECOND + k]] >> 1))
