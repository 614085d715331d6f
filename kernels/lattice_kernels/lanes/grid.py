"""Filling and counting the packed grid."""

import numpy as np
from numpy import uint8, uint32
from numpy.typing import NDArray

from lattice_kernels.bonds import OUTSIDE
from lattice_kernels.compiling import hot, inline, kernel
from lattice_kernels.randomness import Stream, fill
from lattice_kernels.vectors import (
    LANES,
    Bytes,
    count_bits,
    load,
    shift_left,
    shift_right,
    splat,
    splat_word,
    store,
)

# For each set of a line's four sites, their bits in four lanes.
_SITE_MASKS = np.array(
    [sum(0x03030303 << 2 * site for site in range(4) if sites >> site & 1) for sites in range(16)], np.uint32
)


@kernel
def scatter(grid: NDArray[np.uint8], zones: NDArray[np.uint8], edges: NDArray[np.int64], stream: Stream) -> None:
    """Draw each site of each lane independently. Its state is the number of `edges` that 32 bits reach."""
    halves = np.empty(4 * LANES, np.uint32)
    # An edge of 2^32 is never reached and one of 0 always is, so `reached` compares with the value below it.
    below = np.maximum(edges - 1, 0).astype(np.uint32)
    low, middle, high, start = below[0], below[1], below[2], uint8(np.sum(edges == 0))
    states = np.empty(4 * LANES, np.uint8)
    for line in range(len(grid) // LANES):
        fill(stream, halves, 0, 4 * LANES)
        for k in range(4 * LANES):
            bits = halves[k]
            states[k] = max(start, uint8(uint8(bits > low) + uint8(bits > middle) + uint8(bits > high)))
        packed = splat(0)
        for site in range(min(4, len(zones) - 4 * line)):
            if zones[4 * line + site] != OUTSIDE:
                packed = packed | shift_left(load(states, site * LANES), 2 * site)
        store(grid, line * LANES, packed)


@hot
def count_patch(
    grid: NDArray[np.uint8], lines: NDArray[np.uint32], scratch: NDArray[np.uint8], tally: NDArray[np.int32]
) -> None:
    """Set `tally[species, lane]` from `lines`, whose length is even."""
    for species in range(3):
        for lane in range(LANES):
            tally[species, lane] = 0
    even_bits, odd_bits = splat(0x55), splat(0xAA)
    for start in range(0, len(lines), 62):  # as many as a byte can count
        lows = highs = boths = splat(0)
        for pair in range(min(62, len(lines) - start) // 2):
            entry = np.uint64(start + 2 * pair)
            one, other = _sites_of(grid, lines[entry]), _sites_of(grid, lines[entry + np.uint64(1)])
            # Two lines' low bits fill one vector, and their high bits another.
            low = (one & even_bits) | (shift_left(other, 1) & odd_bits)
            high = (shift_right(one, 1) & even_bits) | (other & odd_bits)
            lows, highs, boths = (
                lows + count_bits(low),
                highs + count_bits(high),
                boths + count_bits(low & high),
            )
        store(scratch, 0, lows - boths)
        store(scratch, LANES, highs - boths)
        store(scratch, 2 * LANES, boths)
        for species in range(3):
            for lane in range(LANES):
                tally[species, lane] += scratch[species * LANES + lane]


@inline
def line_of(site: uint32) -> uint32:
    """Where the site's line starts in the grid."""
    return uint32((site >> uint32(2)) * uint32(LANES))


@inline
def turn_of(site: uint32) -> uint32:
    """The shift that brings the site to the lowest bits."""
    return uint32((site & uint32(3)) * uint32(2))


@inline
def bits_of(site: uint32) -> uint32:
    """The site's two bits, in four lanes."""
    return uint32(uint32(0x03030303) << turn_of(site))


@inline
def pair_code(here: Bytes, there: Bytes) -> Bytes:
    """4 a + b, from two lines that hold a and b in their lowest bits."""
    return shift_left(here & splat(3), 2) | (there & splat(3))


@inline
def _sites_of(grid: NDArray[np.uint8], entry: uint32) -> Bytes:
    return load(grid, (entry >> uint32(4)) * uint32(LANES)) & splat_word(_SITE_MASKS[entry & uint32(15)])


def list_lines(in_patch: NDArray[np.bool_]) -> NDArray[np.uint32]:
    """The lines that hold sites of a patch, in the form that `count_patch` reads."""
    octets = np.packbits(in_patch, bitorder="little")
    sites = np.stack([octets & 15, octets >> 4], axis=1).ravel()
    lines = np.flatnonzero(sites).astype(np.uint32)
    return np.append(lines << 4 | sites[lines], np.zeros(len(lines) % 2, np.uint32))


def write_states(grid: NDArray[np.uint8], states: NDArray[np.uint8]) -> None:
    """Give every lane the same `states`."""
    sites = np.pad(states, (0, -len(states) % 4)).reshape(-1, 4)
    grid.reshape(-1, LANES)[: len(sites)] = (sites[:, 0] | sites[:, 1] << 2 | sites[:, 2] << 4 | sites[:, 3] << 6)[
        :, None
    ]


def read_states(grid: NDArray[np.uint8], lanes: int, sites: int) -> NDArray[np.uint8]:
    """The states of the first `lanes` lanes, by lane and site."""
    packed = np.ascontiguousarray(grid.reshape(-1, LANES)[:, :lanes].T)
    return np.stack([packed >> shift & 3 for shift in (0, 2, 4, 6)], axis=-1).reshape(lanes, -1)[:, :sites]
