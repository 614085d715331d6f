"""Moving one replica through time, by uniformisation.

Attempts come as a Poisson process whose rate bounds that of the events. Each one picks a bond, and an alias table
gives what happens there: mostly nothing. See Jensen (1953), "Markoff chains as an aid in the study of Markoff
processes", Skandinavisk Aktuarietidskrift 36 (supplement 1), 87-91, and docs/methods/scalar.md.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int32, uint8, uint32, uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import AHEAD, BLOCK, Block, Geometry
from lattice_kernels.compiling import hot, inline, kernel
from lattice_kernels.randomness import (
    Stream,
    next_uniform,
    next_word,
    scale_down,
    unfair_below,
)
from lattice_kernels.scalar.alias import BAND, CODES, FISHED, GAIN_SHIFT, TIE_BITS, AliasTables
from lattice_kernels.scalar.drawing import BOND, EDGE, FIRST, LANDING, SCRATCH, SECOND, SPARE, draw_bonds
from lattice_kernels.timing import ATTEMPTS_PER_CALL, Records, is_frozen
from lattice_kernels.vectors import (
    BYTES,
    WORDS,
    Integer,
    count_true,
    load,
    load_words,
    prefetch,
    seldom,
    splat,
    store,
    sum_bytes,
    where,
)

_NEVER = 2**62  # attempts
_COLUMN_SHIFT, _VARIATE_SHIFT = 2, 10  # in an attempt's spare word
_BAND_BITS = BAND.bit_length() - 1
_CACHED_SITES = 2**19  # a larger grid spills out of the second-level cache, so it is worth prefetching


class ScalarRules(NamedTuple):
    """The rates that are in force."""

    attempt_rate: float
    alias: AliasTables
    zones: NDArray[np.uint8]  # each site's zone; empty if there is only one
    reacts_with: NDArray[np.int64]  # for each state, a bit for each state beside harvest something can happen
    harvested: NDArray[np.int64]  # by harvest: the state that it takes
    most_caught: NDArray[np.float64]  # by harvest: the rate of its attempts, which is at most its quota
    harvest_rate: float  # their total
    log_bond_share: float  # the logarithm of the chance that an attempt is on a bond
    effort: NDArray[np.float64]  # [zone, harvest]
    highest_effort: NDArray[np.float64]  # by harvest


class ScalarState(NamedTuple):
    """All that a replica remembers. All but the scratch is saved, under these names."""

    grid: NDArray[np.uint8]  # padded with zeros to whole vectors
    stocks: NDArray[np.int64]  # sites by byte value; kept live only for the fished sites of a harvested species
    counts: NDArray[np.int32]  # [class, species, 1], as last counted
    caught: NDArray[np.int64]  # by state
    stream: Stream
    now: NDArray[np.float64]  # the time, as the only element
    block: Block  # scratch for the attempts that are drawn together


class ClassIndex(NamedTuple):
    """Where the sites of each class lie, so that counting a class reads only its part of the grid."""

    classes: NDArray[np.uint8]  # padded like the grid
    lines: NDArray[np.uint32]  # for each class in turn, where the vectors start that hold any of its sites
    is_whole: NDArray[np.bool_]  # for each of those: whether it holds no other class
    bounds: NDArray[np.int64]  # where each class starts in them, and where the last ends
    is_fished: NDArray[np.bool_]  # by class


@kernel
def advance(
    geometry: Geometry,
    rules: ScalarRules,
    state: ScalarState,
    by_class: ClassIndex,
    rng: np.random.Generator,
    records: Records,
    reached: int,
    until: float,
) -> int:
    """Run on for a moment, at most to `until`, from the first `reached` records. Returns how many are filled then."""
    times, spent, moved, frozen = records.times, 0, True, False
    while True:
        if moved:
            frozen, moved = _recount(geometry, rules, state, by_class), False
        elif state.now[0] >= times[reached]:
            write_record(state, records, reached)
            reached += 1
            if reached == len(times):
                return reached
        elif state.now[0] >= until or spent >= ATTEMPTS_PER_CALL:
            return reached
        elif frozen:
            state.now[0] = min(times[reached], until)
        else:
            most = max(ATTEMPTS_PER_CALL, len(state.grid) // 4)  # so that counting stays a small part
            end = min(times[reached], until, state.now[0] + most / rules.attempt_rate)
            expected = rules.attempt_rate * (end - state.now[0])
            _attempt(geometry, rules, state, rng.poisson(expected))
            state.now[0], moved = end, True
            spent += int(expected) + BLOCK + len(state.grid) // 16


@inline
def write_record(state: ScalarState, records: Records, row: int) -> None:
    for species in range(state.counts.shape[1]):
        records.caught[row, species, 0] = state.caught[species + 1]
        for site_class in range(len(state.counts)):
            records.counts[row, site_class, species, 0] = state.counts[site_class, species, 0]


@hot
def _recount(geometry: Geometry, rules: ScalarRules, state: ScalarState, by_class: ClassIndex) -> bool:
    """Count the grid, and say whether it is frozen."""
    for site_class in range(len(state.counts)):
        _count(state, by_class, site_class)
    return take_stock(geometry, rules, state, by_class)


@inline
def take_stock(geometry: Geometry, rules: ScalarRules, state: ScalarState, by_class: ClassIndex) -> bool:
    """Set the stocks from the counts, and say whether the grid is frozen."""
    present = fished = occupied = 0
    for species in range(state.counts.shape[1]):
        total = stock = 0
        for site_class in range(len(state.counts)):
            total += state.counts[site_class, species, 0]
            stock += state.counts[site_class, species, 0] * by_class.is_fished[site_class]
        state.stocks[FISHED + species + 1] = stock
        present |= int(total > 0) << (species + 1)
        fished |= int(stock > 0) << (species + 1)
        occupied += total
    return is_frozen(present | int(occupied < geometry.habitat_sites), fished, rules.reacts_with, rules.harvested)


@inline
def _count(state: ScalarState, by_class: ClassIndex, site_class: int) -> None:
    """Count every species in one class. Each piece is read from memory once, and then from the cache."""
    counts, end = state.counts, by_class.bounds[site_class + 1]
    for species in range(counts.shape[1]):
        counts[site_class, species, 0] = 0
    for start in range(by_class.bounds[site_class], end, 255):  # as many as a byte can count
        for species in range(counts.shape[1]):
            code, held = FISHED * by_class.is_fished[site_class] + species + 1, splat(0)
            for entry in range(start, min(start + 255, end)):
                line = by_class.lines[uint64(entry)]
                differs = (load(state.grid, line) ^ code) | (load(by_class.classes, line) ^ (site_class + 1))
                held = where(differs == 0, held + 1, held)
            counts[site_class, species, 0] += sum_bytes(held)


@hot
def _attempt(geometry: Geometry, rules: ScalarRules, state: ScalarState, attempts: int) -> None:
    """Make so many attempts: runs of them on bonds, each run ended by one at a harvest."""
    block, is_large = state.block, len(state.grid) > _CACHED_SITES
    # Each gap is drawn a run early, so that no run waits for a logarithm.
    start, gap, next_gap = BLOCK, draw_gap(rules, state.stream), draw_gap(rules, state.stream)
    while attempts > 0:
        if gap == 0:
            _harvest(geometry, rules, state)
            attempts, gap, next_gap = attempts - 1, next_gap, draw_gap(rules, state.stream)
            continue
        if start == BLOCK:
            draw_bonds(geometry, state.stream, block)
            for k in range(AHEAD if is_large else 0):
                _prefetch(state, uint64(k))
            choose_tables(rules, block)
            start = 0
        length = min(gap, attempts, BLOCK - start)
        # The flags are constants, so that each loop has only the work that it needs.
        if is_large:
            _run(rules, state, uint64(start), uint64(start + length), True, True)
        elif len(rules.harvested) > 1:
            _run(rules, state, uint64(start), uint64(start + length), False, True)
        elif len(rules.harvested):  # apart from the next, in which the compiler drops the gains
            _run(rules, state, uint64(start), uint64(start + length), False, False)
        else:
            _run(rules, state, uint64(start), uint64(start + length), False, False)
        start, attempts, gap = start + length, attempts - length, gap - length


@inline
def _run(rules: ScalarRules, state: ScalarState, start: uint64, end: uint64, prefetches: bool, notes: bool) -> None:
    """Attempt some bonds of the block, with no branch to mispredict, and keep the stocks live.

    The first harvest's gains come with the results. For any others, it `notes` where to look them up.
    """
    grid, block, k, total = state.grid, state.block, start, uint32(0)
    while k < end:
        if prefetches:
            _prefetch(state, k + uint64(AHEAD))
        first, second = block[uint64(FIRST) + k], block[uint64(SECOND) + k]
        result, place = look_up(rules, state, k, grid[first], grid[second])
        # The second site goes first, because past an edge it is the first site again.
        grid[second] = uint8(result >> uint32(8))
        grid[first] = uint8(result)
        if notes:
            block[uint64(SCRATCH) + k] = place
        k, total = k + uint64(1), uint32(total + result)
    if len(rules.harvested):
        state.stocks[FISHED + rules.harvested[0]] += int32(total) >> GAIN_SHIFT
    for harvest in range(1, len(rules.harvested) if notes else 0):
        add_gains(rules, state, harvest, uint64(SCRATCH) + start, uint64(SCRATCH) + end)


@inline
def add_gains(rules: ScalarRules, state: ScalarState, harvest: int, start: uint64, end: uint64) -> None:
    """Add to a harvest's stock its gains at the places that a stretch of the block holds."""
    gain = 0
    for k in range(start, end):
        gain += rules.alias.gains[harvest, state.block[k]]
    state.stocks[FISHED + rules.harvested[harvest]] += gain


@inline
def draw_gap(rules: ScalarRules, stream: Stream) -> int:
    """How many attempts on bonds come before the next at a harvest: a geometric number."""
    if not len(rules.harvested):
        return _NEVER
    return int(min(float(_NEVER), math.log(1 - next_uniform(stream)) / rules.log_bond_share))


@inline
def draw_harvest(rules: ScalarRules, stream: Stream) -> tuple[int, float]:
    """Which harvest is attempted, and a variate that is uniform up to the rate of its attempts."""
    harvest, variate = 0, next_uniform(stream) * rules.harvest_rate
    while harvest + 1 < len(rules.harvested) and variate >= rules.most_caught[harvest]:
        variate -= rules.most_caught[harvest]
        harvest += 1
    return harvest, variate


@inline
def choose_tables(rules: ScalarRules, block: Block) -> None:
    """Turn each attempt's `LANDING` into the start of its column of alias entries, and its `SPARE` into a variate."""
    zones = len(rules.effort)
    tables = zones**2 + zones + 1
    column_mask = uint32(len(rules.alias.entries) // (2 * tables * CODES**2) - 1)
    for k in range(BLOCK if zones > 1 else 0):
        first, second = rules.zones[block[FIRST + k]], rules.zones[block[SECOND + k]]
        at_edge = zones**2 + (first if block[LANDING + k] == EDGE else zones)
        block[LANDING + k] = first * zones + second if block[LANDING + k] == BOND else at_edge
    for k in range(0, BLOCK, WORDS):
        spare = load_words(block, SPARE + k)
        column = spare >> _COLUMN_SHIFT & column_mask
        table = (column >> _BAND_BITS) * tables + load_words(block, LANDING + k)
        store(block, LANDING + k, table * (2 * BAND * CODES**2) + (column & BAND - 1) * 2)
        store(block, SPARE + k, spare >> _VARIATE_SHIFT)


@inline
def _prefetch(state: ScalarState, k: uint64) -> None:
    prefetch(state.grid, state.block[uint64(FIRST) + k])
    prefetch(state.grid, state.block[uint64(SECOND) + k])


@inline
def look_up(rules: ScalarRules, state: ScalarState, k: uint64, here: Integer, there: Integer) -> tuple[uint32, uint64]:
    """What attempt `k` makes of two bytes, and the place of its gains; see `AliasTables`."""
    entries = rules.alias.entries
    pair = uint32(uint32(here) * uint32(CODES) + uint32(there))
    place = uint64(uint32(state.block[uint64(LANDING) + k] + pair * uint32(2 * BAND)))
    variate, threshold = state.block[uint64(SPARE) + k], uint32(entries[place])
    if seldom(variate == threshold):
        variate = uint32(next_word(state.stream) >> uint64(64 - TIE_BITS))
        threshold = uint32(entries[place] >> uint64(32))
    results, is_below = entries[place + uint64(1)], variate < threshold
    return uint32(results >> uint64(32) if is_below else results), place + uint64(is_below)


@inline
def _harvest(geometry: Geometry, rules: ScalarRules, state: ScalarState) -> None:
    """Attempt a harvest, thinned to min(quota, effort * stock) at the live stock."""
    harvest, variate = draw_harvest(rules, state.stream)
    code = FISHED + rules.harvested[harvest]
    stock = state.stocks[code]
    if variate < rules.highest_effort[harvest] * stock:
        site = _find(geometry, state.grid, state.stream, code, stock)
        if catches(rules, state, harvest, variate, site):
            state.grid[site] = FISHED


@inline
def catches(rules: ScalarRules, state: ScalarState, harvest: int, variate: float, site: Integer) -> bool:
    """Whether the effort in its zone takes the animal that was found. If so, it is counted."""
    harvested, zone = rules.harvested[harvest], rules.zones[site] if len(rules.zones) else 0
    is_caught: bool = variate < rules.effort[zone, harvest] * state.stocks[FISHED + harvested]
    state.stocks[FISHED + harvested] -= is_caught
    state.caught[harvested] += is_caught
    return is_caught


@inline
def _find(geometry: Geometry, grid: NDArray[np.uint8], stream: Stream, code: int, stock: int) -> np.int64:
    """One of the `stock` fished sites that hold `code`, each as likely as any other."""
    # Rejection sampling is quick in a full patch. In a nearly empty one, a scan bounds the cost.
    guess = geometry.fished_sites * BYTES * 6 < stock * len(grid)
    choices = geometry.fished_sites if guess else stock
    unfair = unfair_below(choices)
    while True:
        index, remainder = scale_down(uint32(next_word(stream)), choices)
        if remainder >= unfair and (not guess or grid[geometry.sites[index]] == code):
            break
    if guess:
        return np.int64(geometry.sites[index])
    site, to_pass = np.int64(0), np.int64(index)
    in_line = count_true(load(grid, site) == splat(code))
    while in_line <= to_pass:
        to_pass -= in_line
        site += BYTES
        in_line = count_true(load(grid, site) == splat(code))
    while to_pass > 0 or grid[site] != code:
        to_pass -= int(grid[site] == code)
        site += 1
    return site
