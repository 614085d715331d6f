"""Moving one replica through time from a list of its active sites, so that the cost follows their number.

Every event involves a site in a *listed* state. Each place in the list makes attempts at one rate, which bounds that of
all the events that a site answers for, and an attempt is thinned to the true rate. See Lewis and Shedler (1979),
"Simulation of nonhomogeneous Poisson processes by thinning", Naval Research Logistics Quarterly 26, 403-413, and
docs/methods/scalar.md.

Nothing that an attempt draws depends on the attempts before it, so the CPU can work on several at once:

- It draws a *layer*: a set of moves that share a range, and of which at most one fits any pair of states.
- It draws among a few more places than the list has, so that the list can grow while the total rate stays the same.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint32, uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import ANY
from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.randomness import Stream, fill, next_uniform, next_word
from lattice_kernels.scalar.advance import ScalarState, write_record
from lattice_kernels.scalar.alias import FISHED
from lattice_kernels.scalar.sites import (
    LENGTH,
    LISTED,
    LISTED_STATES,
    SITES_PER_MARK,
    STATE,
    STATES,
    SiteList,
    change,
    read_counts,
    write_counts,
)
from lattice_kernels.timing import ATTEMPTS_PER_CALL, Records
from lattice_kernels.vectors import Integer, high_product, load_words, seldom, store

# What the listed site is to an event: the site that the rule names first, its partner, or a neighbour that it counts.
AS_FIRST, AS_PARTNER, AS_NEIGHBOUR = range(3)

# The columns of a move, which is one rule as a site in one listed state attempts it. The first `STATES` are what it
# adds to the totals.
ROLE, FIRST, SECOND, NEW_FIRST, NEW_SECOND = range(STATES, STATES + 5)  # `SECOND` is `ANY` for a single site
OFFSETS, OFFSET_MASK = STATES + 5, STATES + 6  # the rule's own range; see `_draw_offset`
COLUMN = STATES + 7  # of the rates, when no neighbour is counted
COUNTED, STRIDE = STATES + 8, STATES + 9  # a bit for each state whose neighbours move on by `STRIDE` columns each
ALSO_COUNTED = STATES + 10  # likewise, by one column each
MOVE_COLUMNS = 2 * STATES

UNLIST = 1  # the move of a site that has left the listed states; move 0 does nothing

# An *effect* is what a move does, in one word. Its lowest byte has the bits to flip in the listed site, and its sign is
# set if that leaves the list. These shifts lead to the other site's flips, its `LISTED` flag, and the move's row.
OTHER_FLIPS, OTHER_FLAG, MOVE = 8, 16, 24
COUNTS_NEIGHBOURS = 1 << 62  # another bit of it

WHOLE = 2**62  # variates are uniform below this
ANYWHERE = 2**40  # as the columns of an offset: any other site of the habitat

_DRAWN = 256  # attempts at a time; the product of so many uniform numbers is far from underflow
_CLOCK, _VARIATE, _PLACE, _SHIFT, _RIGHT, _TABLE, DRAWS_END = range(0, 7 * _DRAWN, _DRAWN)
_ONE = 1023 << 52  # the bits of 1.0
_MOST_VACANT = 12  # places; about how far the length wanders in `_DRAWN` attempts


class Frame(NamedTuple):
    """The habitat, and the offsets within it. An offset is how far the site's number moves, and how far its column."""

    columns: int
    reciprocal: int  # 2^64 / `columns`, rounded up and wrapped to a signed integer
    size: int
    periodic: bool
    habitat_sites: int
    sites: NDArray[np.uint32]  # those of the habitat; empty if it fills the frame
    offsets: NDArray[np.int64]  # every range's alias table, flat: [entry, threshold and two offsets]
    neighbours: NDArray[np.int64]  # [neighbour, offset]
    is_fished: NDArray[np.bool_]  # by class


class ListRules(NamedTuple):
    """The moves, and the rates that are in force."""

    attempt_rate: float  # of one place in the list
    moves: NDArray[np.int32]  # [move, `MOVE_COLUMNS`], flat
    effects: NDArray[np.int64]  # by *case*: [layer, the listed site's state, the other's state], flat
    thresholds: NDArray[np.int64]  # [class, case], from class 0: the move happens below this variate
    ranges: NDArray[np.int64]  # [layer, its `OFFSETS` and `OFFSET_MASK`], flat
    starts: NDArray[np.int64]  # by layer: the lowest variate that draws it
    scales: NDArray[np.float64]  # by move: from its rule's rate to a span of variates
    rates: NDArray[np.float64]  # [class, column]
    harvested: NDArray[np.int64]  # by harvest: the state that it takes
    quota: NDArray[np.float64]  # by harvest, in individuals
    effort: NDArray[np.float64]  # [class, harvest]
    highest_effort: NDArray[np.float64]


@hot_kernel
def advance_list(
    frame: Frame,
    rules: ListRules,
    state: ScalarState,
    listed: SiteList,
    records: Records,
    reached: int,
    until: float,
    longest: int,
) -> int:
    """As `advance.advance`, but it also stops when the list grows past `longest`."""
    read_counts(listed, state.counts)
    now, drawn, spent = state.now[0], _DRAWN, 0
    while not spent or (spent < ATTEMPTS_PER_CALL and listed.status[LENGTH] <= longest):
        stop, length = min(records.times[reached], until), listed.status[LENGTH]
        if now < stop and length:
            if drawn == _DRAWN:
                _draw_attempts(frame, rules, state.stream, listed.draws)
                drawn, spent = 0, spent + _DRAWN
            places = length + min(length // 8 + 1, _MOST_VACANT)
            # Waiting times have no memory, so one that overshoots can be forgotten.
            harvest_rate, end = _harvest_rate(rules, places), stop
            if harvest_rate > 0:
                end = min(stop, now - math.log(1 - next_uniform(state.stream)) / harvest_rate)
            rate = rules.attempt_rate * places
            drawn, waited = _attempt(frame, rules, state, listed, places, drawn, rate * (end - now))
            if waited < math.inf:
                now = min(now + waited / rate, end)
                continue
            now = end
            if end < stop:
                spent += _harvest(frame, rules, state, listed, places, next_uniform(state.stream) * harvest_rate)
                continue
        now = max(now, stop)
        if stop == records.times[reached]:
            write_counts(listed, state.counts)
            write_record(state, records, reached)
            reached += 1
        if reached == len(records.times) or stop == until:
            break
    write_counts(listed, state.counts)
    state.now[0] = now
    return reached


@inline
def _draw_attempts(frame: Frame, rules: ListRules, stream: Stream, draws: NDArray[np.int64]) -> None:
    fill(stream, draws, 0, _RIGHT)
    for k in range(_DRAWN):
        draws[_CLOCK + k] = draws[_CLOCK + k] & 2**52 - 1 | _ONE  # as a number, uniform from 1 to 2
        draws[_VARIATE + k] &= WHOLE - 1
        draws[_TABLE + k] = 0
    uniforms = draws.view(np.float64)
    for k in range(_DRAWN):
        uniforms[_CLOCK + k] = 2 - uniforms[_CLOCK + k]
    for layer in range(1, len(rules.starts)):
        start = rules.starts[layer]
        for k in range(_DRAWN):
            draws[_TABLE + k] += draws[_VARIATE + k] >= start
    for k in range(_DRAWN):
        layer = draws[_TABLE + k]
        first, mask = rules.ranges[uint64(2 * layer)], rules.ranges[uint64(2 * layer + 1)]
        draws[_SHIFT + k], draws[_RIGHT + k] = _draw_offset(frame, first, mask, draws[_SHIFT + k])
        draws[_TABLE + k] = layer * STATES**2


@inline
def _draw_offset(frame: Frame, first: Integer, mask: Integer, bits: Integer) -> tuple[int, int]:
    """From the alias table that starts at entry `first`, and has `mask` + 1 entries."""
    entry = 5 * (first + (bits >> 32 & mask))
    side = entry + 2 * int64(bits & 0xFFFFFFFF >= frame.offsets[uint64(entry)])
    return frame.offsets[uint64(side + 1)], frame.offsets[uint64(side + 2)]


@inline
def _attempt(
    frame: Frame, rules: ListRules, state: ScalarState, listed: SiteList, places: int, start: int, allowed: float
) -> tuple[Integer, float]:
    """Make the drawn attempts from `start`, while the list fits in `places` and their waits add up to under `allowed`.

    Returns where the unused draws start, and the total wait, which is infinite if it ran over. A wait is exponential
    with mean 1. It is minus the logarithm of a uniform number, so a product stands for their sum: Knuth (1997), The Art
    of Computer Programming, volume 2, third edition, section 3.4.1.
    """
    k, product, least = uint64(start), 1.0, math.exp(-min(allowed, 700.0))
    while True:
        k, product, is_unusual = _attempt_usual(frame, rules, state, listed, uint64(places), k, product, least)
        if not is_unusual:
            return int64(k), -math.log(product) if product > least else math.inf
        _attempt_in_full(frame, rules, state, listed, places, k - uint64(1))


@inline
def _attempt_usual(
    frame: Frame,
    rules: ListRules,
    state: ScalarState,
    listed: SiteList,
    places: uint64,
    k: uint64,
    product: float,
    least: float,
) -> tuple[uint64, float, bool]:
    """The loop of `_attempt`, with no branch to mispredict. It also stops just after an attempt that it cannot make."""
    grid, sites, draws, uniforms = state.grid, listed.sites, listed.draws, listed.draws.view(np.float64)
    length, is_unusual = uint64(listed.status[LENGTH]), False
    while k < uint64(_DRAWN) and length <= places:
        product *= uniforms[uint64(_CLOCK) + k]
        place, variate = high_product(draws[uint64(_PLACE) + k], places), draws[uint64(_VARIATE) + k]
        shift, right, table = draws[uint64(_SHIFT) + k], draws[uint64(_RIGHT) + k], draws[uint64(_TABLE) + k]
        k += uint64(1)
        if seldom(product <= least):
            break
        if seldom(place >= length):
            continue
        site = int64(sites[place])
        other, site_class = uint64(site + shift), uint64(listed.classes[uint64(site)])
        if seldom(_crosses_edge(frame, site, shift, right) or listed.classes[other] != site_class):
            is_unusual = True
            break
        own_byte, other_byte = int64(grid[uint64(site)]), int64(grid[other])
        case = _case_of(table, own_byte, other_byte)
        effect = rules.effects[case]
        if seldom(effect & COUNTS_NEIGHBOURS):
            is_unusual = True
            break
        effect &= variate - rules.thresholds[site_class, case] >> 63
        totals, gains = site_class * uint64(STATES), load_words(rules.moves, uint32(effect >> MOVE))
        store(listed.totals, totals, load_words(listed.totals, totals) + gains)
        listed.marks[other // uint64(SITES_PER_MARK)] = 1
        flag, leaves = effect >> OTHER_FLAG & LISTED, effect >> 63
        # The other site goes first, because for a single-site rule it is the listed site again.
        grid[other] = other_byte ^ effect >> OTHER_FLIPS | flag
        grid[uint64(site)] = own_byte ^ effect
        sites[length] = other
        length += uint64((flag & ~other_byte) // LISTED + leaves)
        sites[place] = site ^ (site ^ sites[length]) & leaves
    listed.status[LENGTH] = length
    return k, product, is_unusual


@inline
def _case_of(table: int, own_byte: Integer, other_byte: Integer) -> uint64:
    return uint64(table + (own_byte & STATE) * STATES + (other_byte & STATE))


@inline
def _attempt_in_full(
    frame: Frame, rules: ListRules, state: ScalarState, listed: SiteList, places: int, k: uint64
) -> None:
    """Attempt `k`, which may count neighbours, join two classes of site, or cross an edge."""
    grid, draws, length = state.grid, listed.draws, listed.status[LENGTH]
    place = high_product(draws[uint64(_PLACE) + k], places)
    site, variate, table = int64(listed.sites[place]), draws[uint64(_VARIATE) + k], draws[uint64(_TABLE) + k]
    other = _site_at(frame, listed, state.stream, site, draws[uint64(_SHIFT) + k], draws[uint64(_RIGHT) + k])
    effect = rules.effects[_case_of(table, grid[uint64(site)], grid[uint64(other)])] if other >= 0 else 0
    move = uint32(effect >> MOVE) // MOVE_COLUMNS
    fields, fits = rules.moves[move * MOVE_COLUMNS :], move > UNLIST
    first, second = (site, other) if fields[ROLE] == AS_FIRST else (other, site)
    if fits and fields[ROLE] == AS_NEIGHBOUR and fields[SECOND] != ANY:
        shift, right = _draw_offset(frame, fields[OFFSETS], fields[OFFSET_MASK], int64(next_word(state.stream)))
        second = _site_at(frame, listed, state.stream, first, shift, right)
        fits = second >= 0 and grid[uint64(second)] & STATE == fields[SECOND]
    if fits:
        column, scale = int64(fields[COLUMN]), rules.scales[uint64(move)]
        if fields[ALSO_COUNTED]:
            column, listed_neighbours = _count_neighbours(frame, state, listed, fields, first)
            if fields[ROLE] == AS_NEIGHBOUR:  # each of them attempts this same event
                scale /= listed_neighbours
        rate = rules.rates[uint64(listed.classes[uint64(first)] - 1), uint64(column)]
        if variate - rules.starts[uint64(table) // uint64(STATES**2)] < scale * rate:
            length = change(grid, listed, length, first, int64(fields[NEW_FIRST]))
            if fields[SECOND] != ANY:
                length = change(grid, listed, length, second, int64(fields[NEW_SECOND]))
    if not listed.status[LISTED_STATES] >> (grid[uint64(site)] & STATE) & 1:
        grid[uint64(site)] ^= LISTED
        length -= 1
        listed.sites[place] = listed.sites[uint64(length)]
    listed.status[LENGTH] = length


@inline
def _count_neighbours(
    frame: Frame, state: ScalarState, listed: SiteList, fields: Any, site: Integer
) -> tuple[Any, Any]:
    """The column of the rates that the neighbours of `site` select, and how many of them are in listed states."""
    column: Integer = int64(fields[COLUMN])
    in_listed_states: Integer = 0
    for k in range(len(frame.neighbours)):
        neighbour = _site_at(frame, listed, state.stream, site, frame.neighbours[k, 0], frame.neighbours[k, 1])
        if neighbour >= 0:
            held = int64(state.grid[uint64(neighbour)] & STATE)
            column += (fields[COUNTED] >> held & 1) * fields[STRIDE] + (fields[ALSO_COUNTED] >> held & 1)
            in_listed_states += listed.status[LISTED_STATES] >> held & 1
    return column, in_listed_states


@inline
def _site_at(frame: Frame, listed: SiteList, stream: Stream, site: Integer, shift: int, right: int) -> Integer:
    """The site at an offset, or -1 if that is off the habitat."""
    other = site + shift
    if seldom(_crosses_edge(frame, site, shift, right)):
        other = _beyond_edge(frame, stream, site, shift, right)
    return -1 if seldom(other < 0 or listed.classes[uint64(other)] == 0) else other


@inline
def _column_of(frame: Frame, site: Integer) -> Integer:
    # Lemire, D., Kaser, O. and Kurz, N. (2019). Faster remainder by direct computation: applications to compilers and
    # software libraries. Software: Practice and Experience 49(6).
    return int64(high_product(uint64(site) * uint64(frame.reciprocal), frame.columns))


@inline
def _crosses_edge(frame: Frame, site: Integer, shift: int, right: int) -> Any:
    column = _column_of(frame, site) + right
    return uint64(site + shift) >= uint64(frame.size) or uint64(column) >= uint64(frame.columns)


@inline
def _beyond_edge(frame: Frame, stream: Stream, site: Integer, shift: int, right: int) -> Integer:
    """Where an offset leads that leaves the frame, or -1 if nowhere."""
    other: Integer = site
    if right == ANYWHERE:
        while other == site:
            other = int64(high_product(next_word(stream), frame.habitat_sites))
            other = int64(frame.sites[other]) if len(frame.sites) else other
        return other
    if not frame.periodic:
        return -1
    column = _column_of(frame, site) + right
    other += shift + frame.columns * (int64(column < 0) - int64(column >= frame.columns))
    return other + frame.size * (int64(other < 0) - int64(other >= frame.size))


@inline
def _most_caught(rules: ListRules, harvest: int, places: int) -> float:
    """The rate of one harvest's attempts. Its whole stock is listed, so that is at most `places`."""
    return float(min(rules.quota[harvest], rules.highest_effort[harvest] * places))


@inline
def _harvest_rate(rules: ListRules, places: int) -> float:
    total = 0.0
    for harvest in range(len(rules.harvested)):
        total += _most_caught(rules, harvest, places)
    return total


@inline
def _harvest(frame: Frame, rules: ListRules, state: ScalarState, listed: SiteList, places: int, variate: float) -> int:
    """Attempt a harvest, thinned to min(quota, effort * stock). Returns about how many attempts that was worth."""
    harvest = 0
    while harvest + 1 < len(rules.harvested) and variate >= _most_caught(rules, harvest, places):
        variate -= _most_caught(rules, harvest, places)
        harvest += 1
    harvested, length, stock, tries = rules.harvested[harvest], listed.status[LENGTH], 0, 1
    for site_class in range(len(frame.is_fished)):
        stock += listed.totals[(site_class + 1) * STATES + harvested] * frame.is_fished[site_class]
    while variate < min(rules.quota[harvest], rules.highest_effort[harvest] * stock):
        site = int64(listed.sites[high_product(next_word(state.stream), length)])
        if state.grid[site] == LISTED + FISHED + harvested:
            if variate < rules.effort[listed.classes[site] - 1, harvest] * stock:
                state.caught[harvested] += 1
                listed.status[LENGTH] = change(state.grid, listed, length, site, int64(0))
            break
        tries += 1
    return tries
