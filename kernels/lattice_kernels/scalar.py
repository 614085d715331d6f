"""The scalar engine: one replica, one byte to a site, and up to 16 states.

A byte holds the site's zone in its high half and its state in its low half.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint8, uint32, uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import (
    BLOCK,
    FIRST,
    KIND,
    KINDS,
    OPEN,
    RESERVE,
    SECOND,
    Block,
    Geometry,
    draw_bonds,
)
from lattice_kernels.compiling import hot, inline, kernel
from lattice_kernels.randomness import (
    Stream,
    fill,
    next_uniform,
    next_word,
    scale_down,
    unfair_below,
)
from lattice_kernels.timing import ATTEMPTS_PER_CALL, Records, is_frozen
from lattice_kernels.vectors import LANES, count_lanes, load, prefetch, splat

# An attempt's 64 bits of luck, from the bottom: 8 choose a column of the alias table, 16 a harvest or the
# bond, and 40 one of the column's two outcomes.
SHARES = 2**16
THRESHOLD_BITS = 40

_CACHED_SITES = 2**19  # a larger grid spills out of the second-level cache, so it is worth prefetching


class ScalarRules(NamedTuple):
    """A model as tables. An outcome is the pair's two states, 16 a + b, XORed with what they become."""

    attempt_rate: float
    alias: NDArray[np.uint64]  # flat [column, kind, pair]: threshold << 24 | outcome above << 8 | outcome below
    reacts_with: NDArray[np.int64]
    harvested: NDArray[np.int64]
    quota: NDArray[np.float64]  # individuals per unit of time; infinite for a constant effort
    effort: NDArray[np.float64]
    shares: NDArray[np.int64]  # of `SHARES` attempts, those given to each harvest


class ScalarState(NamedTuple):
    grid: NDArray[np.uint8]  # padded with zeros to whole vectors
    counts: NDArray[np.int64]  # sites by byte value; kept live only while there is a harvest
    caught: NDArray[np.int64]  # by state
    stream: Stream
    now: NDArray[np.float64]
    block: Block
    luck: NDArray[np.uint64]


@kernel
def advance(
    geometry: Geometry,
    rules: ScalarRules,
    state: ScalarState,
    rng: np.random.Generator,
    records: Records,
    reached: int,
) -> int:
    """Run on for a moment from the first `reached` records, and return how many are filled then."""
    times, counts, caught, _ = records
    spent = 0
    frozen = _recount(rules, state)
    for record in range(reached, len(times)):
        time, moved = times[record], False
        while state.now[0] < time and not frozen:
            if spent >= ATTEMPTS_PER_CALL:
                return record
            end = min(time, state.now[0] + ATTEMPTS_PER_CALL / rules.attempt_rate)
            attempts = rng.poisson(rules.attempt_rate * (end - state.now[0]))
            _attempt(geometry, rules, state, attempts)
            state.now[0], moved = end, True
            spent += attempts + BLOCK + len(state.grid) // 16
        state.now[0] = time
        if moved:
            frozen = _recount(rules, state)
        for species in range(counts.shape[3]):
            counts[0, record, 0, species] = state.counts[16 * RESERVE + species + 1]
            counts[0, record, 1, species] = state.counts[16 * OPEN + species + 1]
            caught[0, record, species] = state.caught[species + 1]
    return len(times)


@hot
def _recount(rules: ScalarRules, state: ScalarState) -> bool:
    """Count the grid, and say whether it is frozen."""
    grid, counts, states = state.grid, state.counts, len(rules.reacts_with)
    for code in range(len(counts)):
        counts[code] = 0
    for start in range(0, len(grid), 2**14):  # in pieces that stay in the first-level cache
        for kind in range(states):
            reserved = opened = 0
            for line in range(start, min(start + 2**14, len(grid)), LANES):
                reserved += count_lanes(load(grid, line) == splat(16 * RESERVE + kind))
                opened += count_lanes(load(grid, line) == splat(16 * OPEN + kind))
            counts[16 * RESERVE + kind] += reserved
            counts[16 * OPEN + kind] += opened
    in_reserve = in_open = 0
    for kind in range(states):
        in_reserve |= int(counts[16 * RESERVE + kind] > 0) << kind
        in_open |= int(counts[16 * OPEN + kind] > 0) << kind
    return is_frozen(in_reserve | in_open, in_open, rules.reacts_with, rules.harvested)


@hot
def _attempt(geometry: Geometry, rules: ScalarRules, state: ScalarState, attempts: int) -> None:
    grid, counts, luck, block = state.grid, state.counts, state.luck, state.block
    column_mask, harvest_shares = uint64(len(rules.alias) // (KINDS * 256) - 1), 0
    for share in rules.shares:
        harvest_shares += share
    for done in range(0, attempts, BLOCK):
        draw_bonds(geometry, state.stream, block)
        if len(grid) > _CACHED_SITES:
            for k in range(BLOCK):
                prefetch(grid, block[FIRST + k])
                prefetch(grid, block[SECOND + k])
        fill(state.stream, luck, 0, BLOCK)
        for k in range(BLOCK):  # where each attempt's alias column starts
            block[KIND + k] = (uint32(luck[k] & column_mask) * uint32(KINDS) + block[KIND + k]) * uint32(256)
        if harvest_shares == 0:
            for k in range(min(BLOCK, attempts - done)):
                _react(grid, rules.alias, block, k, luck[k])
            continue
        for k in range(min(BLOCK, attempts - done)):
            share = int(np.uint16(luck[k] >> uint64(8)))
            if share < harvest_shares:
                _harvest(geometry, rules, state, share)
                continue
            here, there, outcome = _react(grid, rules.alias, block, k, luck[k])
            if outcome:
                counts[here] -= 1
                counts[uint8(here ^ (outcome >> 4))] += 1
                counts[there] -= 1
                counts[uint8(there ^ (outcome & 15))] += 1


@inline
def _react(
    grid: NDArray[np.uint8], alias: NDArray[np.uint64], block: Block, k: int, luck: uint64
) -> tuple[uint8, uint8, uint8]:
    """Attempt one bond, with no branch. Returns its two bytes as they were, and the outcome."""
    first, second = block[FIRST + k], block[SECOND + k]
    here, there = grid[first], grid[second]
    entry = alias[uint64(block[KIND + k] + uint8(uint8(here << 4) | (there & 15)))]
    # Both hold 40 bits above 24 others, and a tie in those 40 must count as above.
    outcome = uint8(entry >> uint64(8)) if luck | uint64(2**24 - 1) >= entry else uint8(entry)
    # The second site goes first, because past an edge it is the first site again.
    grid[second] = there ^ (outcome & 15)
    grid[first] = here ^ (outcome >> 4)
    return here, there, outcome


@inline
def _harvest(geometry: Geometry, rules: ScalarRules, state: ScalarState, share: int) -> None:
    """Attempt the harvest that owns `share`, thinned to the rate that the live stock gives."""
    which = 0
    while share >= rules.shares[which]:
        share -= rules.shares[which]
        which += 1
    code = 16 * OPEN + rules.harvested[which]
    stock = state.counts[code]
    rate = min(rules.quota[which], rules.effort[which] * stock)
    if next_uniform(state.stream) * rules.attempt_rate * rules.shares[which] / SHARES < rate:
        state.grid[_find(geometry, state.grid, state.stream, code, stock)] = 16 * OPEN
        state.counts[code] -= 1
        state.counts[16 * OPEN] += 1
        state.caught[rules.harvested[which]] += 1


@hot
def _find(geometry: Geometry, grid: NDArray[np.uint8], stream: Stream, code: int, stock: int) -> np.int64:
    """One of the `stock` open sites that hold `code`, each as likely as any other."""
    # Guessing is quick in a full patch. In a nearly empty one, a scan bounds the cost.
    guess = geometry.open_sites * LANES * 2 < stock * len(grid)
    choices = geometry.open_sites if guess else stock
    unfair = unfair_below(choices)
    while True:
        index, remainder = scale_down(uint32(next_word(stream)), choices)
        if remainder >= unfair and (not guess or grid[geometry.sites[index]] == code):
            break
    if guess:
        return np.int64(geometry.sites[index])
    site, to_pass = np.int64(0), np.int64(index)
    in_line = count_lanes(load(grid, site) == splat(code))
    while in_line <= to_pass:
        to_pass -= in_line
        site += LANES
        in_line = count_lanes(load(grid, site) == splat(code))
    while to_pass > 0 or grid[site] != code:
        to_pass -= int(grid[site] == code)
        site += 1
    return site
