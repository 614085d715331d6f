"""Harvest in the lanes engine, exact against each lane's live stock.

Each harvest has an acceptance interval, and a lane whose variate falls there acts on the attempt's *target* instead of
its bond. For a constant effort that is all. There are three ways of `Targeting`:

- The first site of the bond is cheapest. But beside a reserve, attempts that land there are lost to the harvest, in all
  lanes at once, which correlates their catches. So this serves for a light harvest, or where most sites are fished.
- Otherwise each attempt draws any fished site.
- A collapsed stock is fished at the highest effort, yet nearly every fished site is bare in all lanes. The batch then
  lists the sites that are not, with free slots for those to come. A few attempts draw a slot in place of a bond.

Under a quota, the probability of a catch depends on the lane's stock: a base, plus a small offset that the circuit
follows in a bit-sliced *stock counter*. A *squeeze* bounds that probability between two parallel lines in the offset,
and the circuit draws from the lower. The few cases between the lines are decided here from the exact stock, and so are
offsets that wrap round.

Marsaglia, G. (1977). The squeeze method for generating gamma variates. Computers & Mathematics with Applications 3,
321-325.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.acceptance import AcceptanceTables
from lattice_kernels.lanes.layout import (
    CATCHES,
    IS_FISHED,
    LANES,
    MAY_HOLD_PREY,
    MOST_WRITTEN,
    OFFSET,
    OFFSET_BITS,
    PLANE,
    SQUEEZE_BOUNDS,
    SQUEEZE_ROWS,
    UNDECIDED,
    WRAPPED,
)
from lattice_kernels.lanes.planes import (
    Planes,
    any_lane,
    compare,
    first_lane,
    holding,
    load_plane,
    slice_bits,
    slice_numbers,
)
from lattice_kernels.randomness import Stream, next_uniform
from lattice_kernels.structs import Struct, passed_whole
from lattice_kernels.vectors import store

LISTED_ACCEPTANCE = 0.5  # of the attempts on a listed target; with more, lanes would often catch together
_SPARE_SLOTS = 64

OFFSETS = 1 << OFFSET_BITS
_RANK_BITS = SQUEEZE_ROWS.bit_length()
_ROWS_PER_LANE = 159  # the golden share of the rows, which spreads any few lanes evenly over them
_LEAST_EFFORT = 1e-200
_ROUNDING = 1e-10  # in rows
_HEADROOM = 0.8  # a stock can fall to this share of itself before the harvest needs a wider interval


class ListSizes(Struct):
    listed: int  # sites
    slots: int  # 0 while there is no list, and every fished site is a target


@passed_whole
class Targets(NamedTuple):
    fished: NDArray[np.uint32]  # every fished site
    slots: NDArray[np.uint32]  # the listed sites, and then the blank one
    sizes: ListSizes
    marks: NDArray[np.uint8]  # by site; see `layout`


@inline
def choose_targets(targets: Targets, grid: Planes, states: NDArray[np.int64], try_list: bool) -> None:
    """List the sites with something to catch, or take all fished sites if a list would save little."""
    sizes, most = targets.sizes, 2 * (int(LISTED_ACCEPTANCE * len(targets.slots)) - _SPARE_SLOTS) // 3
    has_list = try_list and most > 0 and prune(targets, grid, states, most)
    wanted = (3 * sizes.listed // 2 + _SPARE_SLOTS) * has_list
    if not has_list or abs(wanted - sizes.slots) > sizes.slots // 8:  # a new length needs new tables
        sizes.slots = wanted
    for slot in range(sizes.listed, sizes.slots):
        targets.slots[slot] = len(grid) - 1


@hot
def prune(targets: Targets, grid: Planes, states: NDArray[np.int64], most: int) -> bool:
    """Keep in the list only the targets that hold something to catch. Gives up if there are more than `most`."""
    slots, sizes, listed = targets.slots, targets.sizes, 0
    for index in range(sizes.listed if sizes.slots else len(targets.fished)):
        site = slots[index] if sizes.slots else targets.fished[index]
        is_held = _holds_prey(grid, site, states)
        targets.marks[site], slots[listed] = IS_FISHED | MAY_HOLD_PREY * is_held, site
        listed += is_held
        if listed > most:
            return False
    for slot in range(listed, sizes.slots):
        slots[slot] = len(grid) - 1
    sizes.listed = listed
    return True


@inline
def enlist(targets: Targets, grid: Planes, states: NDArray[np.int64], site: int) -> None:
    """List a site if it now needs that."""
    if targets.marks[site] == IS_FISHED and _holds_prey(grid, site, states):
        targets.slots[targets.sizes.listed], targets.marks[site] = site, IS_FISHED | MAY_HOLD_PREY
        targets.sizes.listed += 1


@inline
def has_room(targets: Targets, grid: Planes, states: NDArray[np.int64]) -> bool:
    """Whether the list can take the sites of another attempt, if need be after pruning."""
    sizes = targets.sizes
    if sizes.listed + MOST_WRITTEN < sizes.slots:
        return True
    prune(targets, grid, states, sizes.slots)
    return 8 * (sizes.listed + MOST_WRITTEN) < 7 * sizes.slots


@hot
def _holds_prey(grid: Planes, site: int, states: NDArray[np.int64]) -> bool:
    is_held = False
    for state in states:
        is_held |= state > 0 and any_lane(holding(grid, site, state))
    return is_held


@passed_whole
class Stocks(NamedTuple):
    """The harvests of one batch."""

    prey: NDArray[np.int64]  # by harvest: the state that it catches
    states: NDArray[np.int64]  # the same, but 0 while its rates let it catch nothing
    has_quota: NDArray[np.bool_]  # by harvest
    has_acted: NDArray[np.bool_]  # by harvest; if not, its records are left at 0
    draws_per_attempt: float  # a little over 1, to make up for the draws that land on nothing
    quota: NDArray[np.float64]  # [harvest, lane]: individuals per unit of time; infinite for a constant effort
    effort: NDArray[np.float64]  # [zone, harvest, lane]
    effort_bound: NDArray[np.float64]  # by harvest: the rate per head that its squeeze was filled for; else -1
    base: NDArray[np.int64]  # [harvest, lane]: the stock, less its offset
    caught: NDArray[np.int64]  # [harvest, lane]
    newly_caught: NDArray[np.int32]  # room for one harvest's catches in a step
    counters: Planes  # [harvest, long]; see `layout` for their parts
    kept: Planes  # room to keep their offsets during a trial
    squeezes: Planes  # [zone, harvest, row, bound, long]
    marked: NDArray[np.int16]  # [zone, harvest, lane, bound]: in how many rows
    rank_planes: Planes  # see `squeeze_ranks`


@cache
def squeeze_ranks() -> Planes:
    """A lane is marked in consecutive rows, from one of its own. This is each row's place in that order.

    They are flat planes, by row and with the top one first.
    """
    ranks = (np.arange(SQUEEZE_ROWS)[:, None] - _ROWS_PER_LANE * np.arange(LANES)) % SQUEEZE_ROWS
    return slice_numbers(ranks, _RANK_BITS).ravel()


@inline
def per_head(quota: float, effort: float, stock: float) -> float:
    """The harvest law: the rate at which each of `stock` individuals is caught."""
    return min(effort, quota / max(stock, 1.0))


@inline
def highest_effort(stocks: Stocks, which: int) -> float:
    """A rate per head that no lane will exceed for a while. It moves in steps, as each needs a new squeeze."""
    highest, limit = _LEAST_EFFORT, 0.0
    for zone in range(len(stocks.effort)):
        for lane in range(LANES):
            effort, low = stocks.effort[zone, which, lane], _HEADROOM * stocks.base[which, lane] - OFFSETS // 2
            highest, limit = max(highest, per_head(stocks.quota[which, lane], effort, low)), max(limit, effort)
    fraction, exponent = math.frexp(highest)
    return min(math.ldexp(np.ceil(16 * fraction) / 16, exponent), limit)


@inline
def _in_rows(stocks: Stocks, zone: int, which: uint64, lane: uint64) -> tuple[float, float]:
    """A lane's quota and effort, such that `per_head` gives its probability of a catch when tried, in rows."""
    rows = SQUEEZE_ROWS / stocks.effort_bound[which]
    return stocks.quota[which, lane] * rows, stocks.effort[zone, which, lane] * rows


@inline
def _bounds(quota: float, effort: float, base: float) -> tuple[int, int, int]:
    """Rows (a, b, c) such that a lane's probability, less (b - a) (1 - offset / 64), lies between a and a + c - b."""
    most, least = per_head(quota, effort, base), per_head(quota, effort, base + (OFFSETS - 1))
    rise = int((most - least) * (OFFSETS / (OFFSETS - 1)) + 0.5)
    first, last = most - rise, least - rise / OFFSETS
    # Where the quota binds at every offset, the probability is a hyperbola, at most so far below its chord.
    sag = (most - least) ** 2 / (4 * least + _LEAST_EFFORT) + _ROUNDING
    low, high = min(first, last) - sag, int(np.ceil(max(first, last)))
    if (rise > 0) & (quota <= effort * base) & (low >= 0) & (high + rise <= SQUEEZE_ROWS):
        return int(low), int(low) + rise, high + rise
    return int(least + _ROUNDING), int(least + _ROUNDING), int(np.ceil(most - _ROUNDING))


@inline
def _update_bounds(stocks: Stocks, which: uint64, lane: uint64, marks_rows: bool) -> bool:
    """Find the rows that a lane's base calls for, and say whether the acceptance interval is wide enough."""
    long, bit, fits = lane >> uint64(6), _bit_of(lane), True
    for zone in range(len(stocks.effort)):
        quota, effort = _in_rows(stocks, zone, which, lane)
        bounds, marked = _bounds(quota, effort, float(stocks.base[which, lane])), stocks.marked[zone, which, lane]
        squeeze, start = stocks.squeezes[zone, which], _ROWS_PER_LANE * np.int64(lane)
        fits &= bounds[-1] <= SQUEEZE_ROWS
        for bound in range(SQUEEZE_BOUNDS):
            old, new = marked[bound], min(bounds[bound], SQUEEZE_ROWS)
            for row in range(start + min(old, new), start + max(old, new) if marks_rows else 0):
                squeeze[row & (SQUEEZE_ROWS - 1), bound, long] ^= bit
            marked[bound] = new
    return fits


@inline
def fill_squeeze(stocks: Stocks, which: int, acceptance: AcceptanceTables) -> None:
    """Mark all lanes at once, by comparing their ranks with their bounds in planes. `acceptance` lends the room."""
    for lane in range(LANES):
        _update_bounds(stocks, uint64(which), uint64(lane), False)
    for zone in range(len(stocks.effort)):
        start = (zone * len(stocks.states) + which) * SQUEEZE_ROWS
        for bound in range(SQUEEZE_BOUNDS):
            for lane in range(LANES):
                acceptance.shares[lane] = stocks.marked[zone, which, lane, bound] << 32 - _RANK_BITS
            slice_bits(acceptance.shares, acceptance.share_bytes, acceptance.share_planes)
            for row in range(SQUEEZE_ROWS):
                below, _ = compare(stocks.rank_planes, row * _RANK_BITS * PLANE, acceptance.share_planes, 0, _RANK_BITS)
                store(stocks.squeezes, ((start + row) * SQUEEZE_BOUNDS + bound) * PLANE, below)


@inline
def get_offset(counter: Planes, lane: uint64) -> int:
    offset = 0
    for digit in range(OFFSET_BITS):
        offset |= (counter[uint64(OFFSET + digit * PLANE) + (lane >> uint64(6))] & _bit_of(lane) > 0) << digit
    return offset


@inline
def set_offset(counter: Planes, lane: uint64, offset: int) -> None:
    for digit in range(OFFSET_BITS):
        at, bit = uint64(OFFSET + digit * PLANE) + (lane >> uint64(6)), _bit_of(lane)
        counter[at] = counter[at] & ~bit | bit & uint64(-(offset >> digit & 1))


@inline
def recentre(base: NDArray[np.int64], which: uint64, lane: uint64, offset: int) -> int:
    """Move a lane's base so that its offset has most room, and return the new offset."""
    stock = base[which, lane] + offset
    base[which, lane] = max(stock - OFFSETS // 2, 0)
    return int(stock - base[which, lane])


@inline
def _bit_of(lane: uint64) -> uint64:
    return uint64(1) << (lane & uint64(63))


@inline
def _decide(stocks: Stocks, stream: Stream, grid: Planes, target: int, zone: int, which: uint64, lane: uint64) -> bool:
    """Whether a lane catches, though the squeeze left that open. If so, its target is emptied."""
    marked, offset = stocks.marked[zone, which, lane], get_offset(stocks.counters[which], lane)
    lower_line = marked[0] + (marked[1] - marked[0]) * (1 - offset / OFFSETS)
    drawn = lower_line + (marked[2] - marked[1]) * next_uniform(stream)
    quota, effort = _in_rows(stocks, zone, which, lane)
    is_caught: bool = drawn < per_head(quota, effort, float(stocks.base[which, lane] + offset))
    for digit in range(grid.shape[1]):
        grid[target, digit, lane >> uint64(6)] &= ~(_bit_of(lane) * uint64(is_caught))
    return is_caught


@inline
def settle_trial(stocks: Stocks, stream: Stream, grid: Planes, target: int, zone: int, k: int) -> None:
    """Decide what a trial of attempt `k` left open, and add that to its plane of catches alone."""
    for harvest in range(len(stocks.states)):
        counter = stocks.counters[harvest]
        while any_lane(load_plane(counter, UNDECIDED)):
            lane = first_lane(load_plane(counter, UNDECIDED))
            long, bit = lane >> uint64(6), _bit_of(lane)
            counter[uint64(UNDECIDED) + long] ^= bit
            if _decide(stocks, stream, grid, target, zone, uint64(harvest), lane):
                counter[uint64(CATCHES + k * PLANE) + long] |= bit


@inline
def settle(stocks: Stocks, stream: Stream, grid: Planes, target: int, zone: int) -> bool:
    """Decide what the last attempt left open. Returns whether every acceptance interval is still wide enough."""
    fits = True
    for harvest in range(len(stocks.states)):
        which, counter = uint64(harvest), stocks.counters[harvest]
        while True:
            waiting = load_plane(counter, UNDECIDED) | load_plane(counter, WRAPPED)
            if not any_lane(waiting):
                break
            lane = first_lane(waiting)
            long, bit, offset = lane >> uint64(6), _bit_of(lane), get_offset(counter, lane)
            is_undecided = counter[uint64(UNDECIDED) + long] & bit
            counter[uint64(UNDECIDED if is_undecided else WRAPPED) + long] ^= bit
            if is_undecided:
                if not _decide(stocks, stream, grid, target, zone, which, lane):
                    continue
                stocks.caught[which, lane] += 1
                offset -= 1
            else:  # the offset wrapped from one end to the other
                offset += OFFSETS if offset < OFFSETS // 2 else -OFFSETS
            if not 0 <= offset < OFFSETS:
                offset = recentre(stocks.base, which, lane, offset)
                fits &= _update_bounds(stocks, which, lane, True)
            set_offset(counter, lane, offset)
    return fits
