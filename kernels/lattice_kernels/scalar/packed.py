"""The attempts of `advance` on a grid with four sites to a byte, for up to three species.

A large grid of bytes has more pages than the CPU can keep addresses for, and each attempt then waits on memory. So the
grid is kept packed. Byte j of each 64 holds sites j, j + 64, j + 128 and j + 192 of its 256, which lets whole vectors
be packed, unpacked and counted at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint8, uint32, uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import AHEAD, BLOCK, ROW, Geometry
from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.randomness import next_word, scale_down, unfair_below
from lattice_kernels.scalar.advance import (
    ClassIndex,
    ScalarRules,
    ScalarState,
    add_gains,
    catches,
    choose_tables,
    draw_gap,
    draw_harvest,
    look_up,
    take_stock,
)
from lattice_kernels.scalar.alias import BAND, CODES, FISHED
from lattice_kernels.scalar.drawing import BOND_ROWS_END, FIRST, SCRATCH, SECOND, draw_bonds
from lattice_kernels.vectors import BYTES, load, prefetch, splat, store, sum_bytes, where

MOST_SPECIES = 3
PARTLY_FISHED = 2
GROUP = 4 * BYTES  # sites that are packed together

# More rows for a block of attempts: where each site lies in the packed grid.
_FIRST_BYTE, _SECOND_BYTE, _FIRST_SHIFT, _SECOND_SHIFT, _CHANGED, PACKED_ROWS_END = range(
    BOND_ROWS_END, BOND_ROWS_END + 6 * ROW, ROW
)


class PackedGrid(NamedTuple):
    states: NDArray[np.uint8]  # a quarter of the grid's size rounded up to whole vectors
    is_fished: NDArray[np.uint8]  # a bit for each site, the lowest first
    groups: NDArray[np.uint8]  # by `GROUP`: 1 if it is all fished, 0 if none is, or `PARTLY_FISHED`


@hot_kernel
def attempt_packed(
    geometry: Geometry,
    rules: ScalarRules,
    state: ScalarState,
    by_class: ClassIndex,
    packed: PackedGrid,
    attempts: int,
    follows: bool,
) -> bool:
    """Make so many attempts and count the grid, or return False if it is frozen. The counts must be up to date.

    Unless it `follows` the stocks, they must be sure to stay so high that every quota is taken.
    """
    if take_stock(geometry, rules, state, by_class):
        return False
    start, gap, next_gap = BLOCK, draw_gap(rules, state.stream), draw_gap(rules, state.stream)
    while attempts > 0:
        if gap == 0:
            _harvest(geometry, rules, state, packed)
            attempts, gap, next_gap = attempts - 1, next_gap, draw_gap(rules, state.stream)
            continue
        if start == BLOCK:
            _draw_block(geometry, rules, state, packed)
            start = 0
        length = min(gap, attempts, BLOCK - start)
        if follows:
            _run(rules, state, packed, uint64(start), uint64(start + length), True)
            _follow_stocks(rules, state, packed, uint64(start), uint64(start + length))
        else:
            _run(rules, state, packed, uint64(start), uint64(start + length), False)
        start, attempts, gap = start + length, attempts - length, gap - length
    for site_class in range(len(state.counts)):
        _count(state, by_class, packed, site_class)
    return True


@hot_kernel
def pack(grid: NDArray[np.uint8], states: NDArray[np.uint8]) -> None:
    for group in range(0, len(grid), GROUP):
        together = splat(0)
        for part in range(min(4, (len(grid) - group) // BYTES)):
            together = together | (load(grid, group + part * BYTES) & 3) << 2 * part
        store(states, group // 4, together)


@hot_kernel
def unpack(states: NDArray[np.uint8], grid: NDArray[np.uint8]) -> None:
    for line in range(0, len(grid), BYTES):
        store(grid, line, load(grid, line) & FISHED | _load_line(states, line))


@inline
def _load_line(states: NDArray[np.uint8], line: int | uint32) -> Any:
    """The states of one vector of sites."""
    return load(states, _byte_of(line)) >> _shift_of(line) & 3


@inline
def _count(state: ScalarState, by_class: ClassIndex, packed: PackedGrid, site_class: int) -> None:
    """Count every species in one class."""
    counts, end = state.counts, by_class.bounds[site_class + 1]
    for species in range(counts.shape[1]):
        counts[site_class, species, 0] = 0
    for start in range(by_class.bounds[site_class], end, 255):  # as many as a byte can count
        ones = twos = threes = splat(0)
        for entry in range(uint64(start), uint64(min(start + 255, end))):
            line = by_class.lines[entry]
            held = _load_line(packed.states, line)
            if not by_class.is_whole[entry]:
                held = where(load(by_class.classes, line) == site_class + 1, held, splat(0))
            ones, twos = where(held == 1, ones + 1, ones), where(held == 2, twos + 1, twos)
            threes = where(held == 3, threes + 1, threes)
        found = sum_bytes(ones), sum_bytes(twos), sum_bytes(threes)
        for species in range(counts.shape[1]):
            counts[site_class, species, 0] += found[species]


@inline
def _byte_of(site: int | uint32) -> uint32:
    return uint32(uint32(site) >> uint32(8) << uint32(6) | uint32(site) & uint32(63))


@inline
def _shift_of(site: int | uint32) -> uint32:
    return uint32(uint32(site) >> uint32(5) & uint32(6))


@inline
def _is_fished(packed: PackedGrid, site: uint32) -> int:
    kind = packed.groups[site >> uint32(8)]
    if kind != PARTLY_FISHED:  # which spares a look at the larger map
        return int(np.int64(kind))
    return int(np.int64(packed.is_fished[site >> uint32(3)] >> (site & uint32(7)) & uint32(1)))


@inline
def _draw_block(geometry: Geometry, rules: ScalarRules, state: ScalarState, packed: PackedGrid) -> None:
    block = state.block
    draw_bonds(geometry, state.stream, block)
    for k in range(BLOCK):
        first, second = block[FIRST + k], block[SECOND + k]
        block[_FIRST_BYTE + k], block[_FIRST_SHIFT + k] = _byte_of(first), _shift_of(first)
        block[_SECOND_BYTE + k], block[_SECOND_SHIFT + k] = _byte_of(second), _shift_of(second)
    for k in range(AHEAD):
        _prefetch(state, packed, uint64(k))
    choose_tables(rules, block)


@inline
def _prefetch(state: ScalarState, packed: PackedGrid, k: uint64) -> None:
    prefetch(packed.states, state.block[uint64(_FIRST_BYTE) + k])
    prefetch(packed.states, state.block[uint64(_SECOND_BYTE) + k])


@inline
def _run(rules: ScalarRules, state: ScalarState, packed: PackedGrid, k: uint64, end: uint64, notes: bool) -> None:
    """As in `advance`. It flips bits rather than writes them, since the two sites may share a byte."""
    states, block = packed.states, state.block
    while k < end:
        _prefetch(state, packed, k + uint64(AHEAD))
        here = states[block[uint64(_FIRST_BYTE) + k]] >> block[uint64(_FIRST_SHIFT) + k] & uint32(3)
        there = states[block[uint64(_SECOND_BYTE) + k]] >> block[uint64(_SECOND_SHIFT) + k] & uint32(3)
        result, place = look_up(rules, state, k, here, there)
        first_flips, second_flips = uint8(result ^ here), uint8(result >> uint32(8) ^ there)
        states[block[uint64(_FIRST_BYTE) + k]] ^= uint8(first_flips << block[uint64(_FIRST_SHIFT) + k])
        states[block[uint64(_SECOND_BYTE) + k]] ^= uint8(second_flips << block[uint64(_SECOND_SHIFT) + k])
        if notes:
            block[uint64(SCRATCH) + k], block[uint64(_CHANGED) + k] = place, first_flips | second_flips
        k += uint64(1)


@inline
def _follow_stocks(rules: ScalarRules, state: ScalarState, packed: PackedGrid, start: uint64, end: uint64) -> None:
    """Bring the stocks up to date. Only the attempts that changed something look up whether their sites are fished."""
    block, changes = state.block, uint64(0)
    for k in range(start, end):
        has_changed = block[uint64(_CHANGED) + k] != 0
        block[uint64(_CHANGED) + changes] = k
        changes += uint64(has_changed)
    for entry in range(uint64(_CHANGED), uint64(_CHANGED) + changes):
        attempt = uint64(block[entry])
        first, second = block[uint64(FIRST) + attempt], block[uint64(SECOND) + attempt]
        fished = _is_fished(packed, first) * CODES + _is_fished(packed, second)
        block[entry] = block[uint64(SCRATCH) + attempt] + 2 * BAND * FISHED * fished
    for harvest in range(len(rules.harvested)):
        add_gains(rules, state, harvest, uint64(_CHANGED), uint64(_CHANGED) + changes)


@inline
def _harvest(geometry: Geometry, rules: ScalarRules, state: ScalarState, packed: PackedGrid) -> None:
    """As in `advance`, but it finds the animal by trying sites of the whole frame."""
    harvest, variate = draw_harvest(rules, state.stream)
    harvested, frame = rules.harvested[harvest], len(geometry.classes)
    if variate >= rules.highest_effort[harvest] * state.stocks[FISHED + harvested]:
        return
    unfair = unfair_below(frame)
    while True:
        site, remainder = scale_down(uint32(next_word(state.stream)), frame)
        held = packed.states[_byte_of(site)] >> _shift_of(site) & uint32(3)
        if (remainder >= unfair) & (held == harvested) & (_is_fished(packed, site) == 1):
            break
    if catches(rules, state, harvest, variate, int(np.int64(site))):
        packed.states[_byte_of(site)] ^= uint8(held << _shift_of(site))
