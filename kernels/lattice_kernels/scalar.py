"""The scalar engine: one replica, one byte to a site, and up to 16 states.

A byte holds the site's zone in its high half and its state in its low half.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint8, uint32, uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import (
    AHEAD,
    BLOCK,
    FIRST,
    KIND,
    KINDS,
    OPEN,
    RESERVE,
    SCRATCH,
    SECOND,
    SPARE,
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
from lattice_kernels.vectors import LANES, count_lanes, load, prefetch, seldom, splat, sum_lanes, where

CODES = 16 * (OPEN + 1)  # the values of a site's byte
SHARES = 2**32  # how finely attempts are shared between the harvests and the bond

# An attempt's spare word chooses a column of the alias table, and gives the top bits of its luck. The other
# bits of the luck are drawn only in a tie, once in four million attempts.
THRESHOLD_BITS = 52
TIE_BITS = 30
_COLUMN_SHIFT, _LUCK_SHIFT = 2, 10

_CACHED_SITES = 2**19  # a larger grid spills out of the second-level cache, so it is worth prefetching


class ScalarRules(NamedTuple):
    """A model as alias tables."""

    attempt_rate: float
    # Flat [column, kind, first byte, second byte, 2]: the top bits of the threshold, and then four bytes: what
    # the two sites become if the luck is not below it, and if it is.
    alias: NDArray[np.uint32]
    tie_breaks: NDArray[np.uint32]  # flat [column, kind, first byte, second byte]: the threshold's other bits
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
            expected = rules.attempt_rate * (end - state.now[0])
            _attempt(geometry, rules, state, rng.poisson(expected))
            state.now[0], moved = end, True
            spent += int(expected) + BLOCK + len(state.grid) // 16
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
    for start in range(0, len(grid), 255 * LANES):  # as many as a byte can count
        for kind in range(states):
            reserved = opened = splat(0)
            for line in range(min(255, (len(grid) - start) // LANES)):
                sites = load(grid, start + line * LANES)
                reserved = where(sites == 16 * RESERVE + kind, reserved + 1, reserved)
                opened = where(sites == 16 * OPEN + kind, opened + 1, opened)
            counts[16 * RESERVE + kind] += sum_lanes(reserved)
            counts[16 * OPEN + kind] += sum_lanes(opened)
    in_reserve = in_open = 0
    for kind in range(states):
        in_reserve |= int(counts[16 * RESERVE + kind] > 0) << kind
        in_open |= int(counts[16 * OPEN + kind] > 0) << kind
    return is_frozen(in_reserve | in_open, in_open, rules.reacts_with, rules.harvested)


@hot
def _attempt(geometry: Geometry, rules: ScalarRules, state: ScalarState, attempts: int) -> None:
    grid, counts, block = state.grid, state.counts, state.block
    column_mask, harvest_shares = uint32(len(rules.tie_breaks) // (KINDS * CODES**2) - 1), 0
    large = len(grid) > _CACHED_SITES
    for share in rules.shares:
        harvest_shares += share
    for done in range(0, attempts, BLOCK):
        draw_bonds(geometry, state.stream, block)
        for k in range(AHEAD if large else 0):
            _prefetch(state, k)
        for k in range(BLOCK):  # from here on, `KIND` is where the attempt's table starts, and `SPARE` its luck
            column = uint32(block[SPARE + k] >> uint32(_COLUMN_SHIFT)) & column_mask
            block[KIND + k] = (column * uint32(KINDS) + block[KIND + k]) * uint32(CODES**2)
            block[SPARE + k] >>= uint32(_LUCK_SHIFT)
        if harvest_shares == 0 and not large:
            for k in range(min(BLOCK, attempts - done)):
                _react(rules, state, k)
            continue
        if harvest_shares == 0:
            for k in range(min(BLOCK, attempts - done)):
                _prefetch(state, k + AHEAD)
                _react(rules, state, k)
            continue
        fill(state.stream, block, SCRATCH, BLOCK)
        for k in range(min(BLOCK, attempts - done)):
            if large:
                _prefetch(state, k + AHEAD)
            if block[SCRATCH + k] < harvest_shares:
                _harvest(geometry, rules, state, int(np.int64(block[SCRATCH + k])))
                continue
            here, there, new_here, new_there = _react(rules, state, k)
            if (here != new_here) | (there != new_there):
                counts[here] -= 1
                counts[new_here] += 1
                counts[there] -= 1
                counts[new_there] += 1


@inline
def _prefetch(state: ScalarState, k: int) -> None:
    prefetch(state.grid, state.block[FIRST + k])
    prefetch(state.grid, state.block[SECOND + k])


@inline
def _react(rules: ScalarRules, state: ScalarState, k: int) -> tuple[uint8, uint8, uint8, uint8]:
    """Attempt one bond, with no branch to mispredict. Returns its two bytes before, and after."""
    grid, block = state.grid, state.block
    first, second = block[FIRST + k], block[SECOND + k]
    here, there = grid[first], grid[second]
    entry = uint64(block[KIND + k] + here * uint64(CODES) + there)
    luck, threshold = block[SPARE + k], rules.alias[uint64(2) * entry]
    if seldom(luck == threshold):
        luck, threshold = uint32(next_word(state.stream) >> uint64(64 - TIE_BITS)), rules.tie_breaks[entry]
    results = rules.alias[uint64(2) * entry + uint64(1)]
    result = uint32(results >> uint32(16)) if luck < threshold else results
    new_here, new_there = uint8(result), uint8(result >> uint32(8))
    # The second site goes first, because past an edge it is the first site again.
    grid[second] = new_there
    grid[first] = new_here
    return here, there, new_here, new_there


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
