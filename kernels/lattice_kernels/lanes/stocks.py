"""Harvest in the lanes engine, exact against each lane's live stock.

Every attempt also names a target site. Each harvest owns a stretch of luck, and a lane whose luck falls there acts on
the target instead of the bond. Its chance of a catch depends on its stock, which the circuit follows as a base plus a
small offset. The *brackets* give, for each of 128 rows, the lanes that catch whatever the offset, and those that
might. The few cases between are decided here, and so are offsets that spill over.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.layout import BRACKET_ROWS, DOUBTFUL, LANES, OFFSET, OFFSET_BITS, PLANE, SPILLED
from lattice_kernels.lanes.luck import permutations
from lattice_kernels.lanes.planes import Planes
from lattice_kernels.randomness import Stream, next_uniform

OFFSETS = 1 << OFFSET_BITS
_HEADROOM = 0.8  # a stock can fall to this share of itself before the harvest needs a wider stretch


class Stocks(NamedTuple):
    """The harvests of one batch."""

    states: NDArray[np.int64]  # by harvest; 0 for one that cannot catch anything in this run
    quota: NDArray[np.float64]  # [harvest, lane]: individuals per unit of time; infinite for a constant effort
    effort: NDArray[np.float64]  # [profile, harvest, lane]
    rows_per_rate: NDArray[np.float64]  # by harvest: the rows that stand for a rate of 1 per head
    base: NDArray[np.int64]  # [harvest, lane]
    caught: NDArray[np.int64]  # [harvest, lane]
    ledgers: Planes  # [harvest, long]
    brackets: Planes  # [profile, harvest, row, sure or possible, long]
    marked: NDArray[np.uint8]  # [profile, harvest, sure or possible, lane]: in how many rows
    rows: NDArray[np.uint8]  # see `bracket_rows`


@cache
def bracket_rows() -> NDArray[np.uint8]:
    """The order in which each lane is marked in the rows, and each row's place in that order."""
    order = permutations(LANES, BRACKET_ROWS)
    return np.array([order, np.argsort(order)], np.uint8)


@inline
def per_head(quota: float, effort: float, stock: float) -> float:
    """The harvest law: the rate at which each of `stock` individuals is caught."""
    return min(effort, quota / max(stock, 1.0))


@inline
def highest_effort(stocks: Stocks, which: int) -> float:
    """A rate per head that no lane will exceed for a while."""
    highest = 0.0
    for profile in range(len(stocks.effort)):
        for lane in range(LANES):
            low = _HEADROOM * stocks.base[which, lane] - OFFSETS // 2
            highest = max(highest, per_head(stocks.quota[which, lane], stocks.effort[profile, which, lane], low))
    return highest * (1 + 1e-9)


@hot
def set_stock(stocks: Stocks, which: int, lane: int, stock: int, recentre: bool) -> bool:
    """Record a lane's stock, and say whether the harvest's stretch of luck is still wide enough for it."""
    base, long, bit, fits = stocks.base[which, lane], lane >> 6, uint64(1) << uint64(lane & 63), True
    if recentre or not base <= stock < base + OFFSETS:
        base = stocks.base[which, lane] = max(stock - OFFSETS // 2, 0)
        for profile in range(len(stocks.effort)):
            for side in range(2):
                extreme = base + (1 - side) * (OFFSETS - 1)
                rate = per_head(stocks.quota[which, lane], stocks.effort[profile, which, lane], float(extreme))
                rows = rate * stocks.rows_per_rate[which]
                fits &= rows <= BRACKET_ROWS
                old, new = (
                    stocks.marked[profile, which, side, lane],
                    int(min(np.ceil(rows) if side else rows, BRACKET_ROWS)),
                )
                for place in range(min(old, new), max(old, new)):
                    stocks.brackets[profile, which, stocks.rows[0, lane, place], side, long] ^= bit
                stocks.marked[profile, which, side, lane] = new
    for digit in range(OFFSET_BITS):
        at = uint64(OFFSET + digit * PLANE + long)
        stocks.ledgers[which, at] = stocks.ledgers[which, at] & ~bit | bit * uint64((stock - base) >> digit & 1)
    return fits


@inline
def get_stock(ledgers: Planes, base: NDArray[np.int64], which: int, lane: int) -> int:
    """A lane's stock, unless its offset has spilled over."""
    stock = base[which, lane]
    for digit in range(OFFSET_BITS):
        stock += (
            np.int64(ledgers[which, uint64(OFFSET + digit * PLANE + (lane >> 6))] >> uint64(lane & 63) & uint64(1))
            << digit
        )
    return int(stock)


@inline
def settle(stocks: Stocks, stream: Stream, grid: Planes, target: int, profile: int, row: int) -> bool:
    """Decide what the last attempt left open. Returns whether every stretch of luck is still wide enough."""
    fits = True
    for which in range(len(stocks.states)):
        for long in range(PLANE):
            doubtful = stocks.ledgers[which, DOUBTFUL + long]
            lanes = doubtful | stocks.ledgers[which, SPILLED + long]
            while lanes:
                bit, lane = lanes & (uint64(0) - lanes), 64 * long + np.int64(trailing_zeros(lanes))
                lanes ^= bit
                stock = get_stock(stocks.ledgers, stocks.base, which, lane)
                if doubtful & bit:
                    rate = per_head(stocks.quota[which, lane], stocks.effort[profile, which, lane], float(stock))
                    if stocks.rows[1, lane, row] + next_uniform(stream) >= rate * stocks.rows_per_rate[which]:
                        continue
                    for digit in range(grid.shape[1]):
                        grid[target, digit, long] &= ~bit
                    stocks.caught[which, lane] += 1
                    stock -= 1
                else:  # the offset came round from one end to the other
                    stock += OFFSETS if stock - stocks.base[which, lane] < OFFSETS // 2 else -OFFSETS
                fits &= set_stock(stocks, which, lane, stock, False)
    return fits
