"""Harvest in the lanes engine, exact against each lane's live stock.

Every attempt also names a target site. Each harvest owns a band of the values of luck, above those that
the rules use. A lane whose luck falls in the band acts on that site instead of on the bond.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.state import (
    AT_STAKE,
    ATTEMPT_RATE,
    BAND_START,
    DOUBTFUL,
    ENDS,
    GAINED,
    HOLDINGS,
    LUCK_PER_RATE,
    PANEL,
    POSSIBLE,
    SPAN,
    SPECIES,
    SURE,
    TAKEN,
    LaneRules,
    LaneState,
)
from lattice_kernels.lanes.targets import enlist, target
from lattice_kernels.randomness import next_uniform
from lattice_kernels.vectors import (
    BIAS,
    LANES,
    Bytes,
    bit_lanes,
    lane_bits,
    load,
    load_table,
    look_up,
    seldom,
    splat,
    store,
    where,
)

SWING = 127  # how far a stock may move before it is settled: what a signed byte holds
_SLACK = SWING - 2 * SPAN
_OFTEN = 0.2  # catches in an attempt, over all lanes
MARGIN = 1e-5  # covers the rounding of single precision


@inline
def needs_settling(panels: NDArray[np.uint8]) -> bool:
    """Whether another span could take a stock out of its bracket, or overflow a byte."""
    over = uint64(0)
    for panel in range(0, len(panels), PANEL):
        gained, taken = load(panels, panel + GAINED), load(panels, panel + TAKEN)
        over |= lane_bits((gained < splat(-_SLACK)) | (splat(_SLACK) < gained) | (taken < splat(0)))
    return bool(over)


@inline
def catches_often(rules: LaneRules, state: LaneState) -> bool:
    """Whether so many attempts catch in some lane that a branch on it would cost more than it saves."""
    catches = 0.0
    for which in range(len(rules.harvested)):
        catches += min(rules.quota[which], rules.effort[which] * state.stock[which, 0])
    return bool(catches * LANES > _OFTEN * state.clock[ATTEMPT_RATE])


@hot
def settle(rules: LaneRules, state: LaneState) -> bool:
    """Bring stocks and catches up to date, bracket the chances anew, and say whether the bands hold them."""
    scale, band_end, fits = state.clock[LUCK_PER_RATE], 255, True
    for which in range(len(rules.harvested)):
        panel, stock, caught = state.panels[which * PANEL :], state.stock[which], state.caught[which]
        for lane in range(LANES):
            stock[lane] += np.int8(panel[GAINED + lane])
        for lane in range(LANES):
            caught[lane] += panel[TAKEN + lane]
        store(panel, GAINED, splat(0))
        store(panel, TAKEN, splat(0))
        widest = _bracket(panel, stock, float32(rules.quota[which] * scale), float32(rules.effort[which] * scale))
        fits &= panel[BAND_START] + widest <= band_end
        band_end = panel[BAND_START]
    return fits


@hot
def _bracket(panel: NDArray[np.uint8], stock: NDArray[np.int32], quota: float32, effort: float32) -> int32:
    widest = int32(0)
    for lane in range(LANES):
        least = min(effort, quota / float32(int32(stock[lane] + SWING))) * float32(1 - MARGIN)
        most = min(effort, quota / float32(max(int32(stock[lane] - SWING), int32(1)))) * float32(1 + MARGIN)
        possible = int32(int32(min(most, float32(256))) + int32(1))
        panel[SURE + lane] = int32(min(least, float32(255))) - BIAS
        panel[POSSIBLE + lane] = possible - BIAS
        widest = max(widest, possible)
    return widest


@inline
def follow_stock(state: LaneState, panel: int, listed: bool, k: int, pair: Bytes, outcome: Bytes) -> None:
    """Note what attempt `k` on a bond did to one harvest's stock."""
    panels, ends = state.panels, state.block[ENDS + k]
    if listed and not seldom(lane_bits(look_up(load_table(panels, panel + AT_STAKE + ends), pair) < splat(0))):
        return
    holdings = load_table(panels, panel + HOLDINGS + ends)
    change = look_up(holdings, pair ^ outcome) - look_up(holdings, pair)
    store(panels, panel + GAINED, load(panels, panel + GAINED) + change)
    if listed:
        enlist(state, k)


@inline
def harvest(rules: LaneRules, state: LaneState, panel: int, listed: bool, busy: bool, k: int, luck: Bytes) -> None:
    """Attempt one harvest on the target of attempt `k`. If `busy`, do not try to skip one that catches nothing."""
    panels = state.panels
    line, site_bits = target(state, listed, k)
    sites, in_band = load(state.grid, line), luck - load(panels, panel + BAND_START)
    holds = (sites ^ load(panels, panel + SPECIES)) & site_bits == splat(0)
    candidates = lane_bits(holds & (in_band < load(panels, panel + POSSIBLE)))
    if not seldom(candidates | uint64(busy)):
        return
    caught = candidates & lane_bits(in_band < load(panels, panel + SURE))
    if seldom(caught != candidates):
        store(panels, panel + DOUBTFUL, in_band + splat(BIAS))
        caught |= _decide(rules, state, panel, caught ^ candidates)
    minus_one = where(bit_lanes(caught), splat(255), splat(0))
    store(state.grid, line, sites ^ (sites & site_bits & minus_one))
    store(panels, panel + TAKEN, load(panels, panel + TAKEN) - minus_one)
    store(panels, panel + GAINED, load(panels, panel + GAINED) + minus_one)


@inline
def _decide(rules: LaneRules, state: LaneState, panel: int, lanes: uint64) -> uint64:
    """Of the few lanes whose luck fell inside the bracket, those that catch by their exact stock."""
    which, scale, caught = panel // PANEL, state.clock[LUCK_PER_RATE], uint64(0)
    while lanes:
        lane = np.int64(trailing_zeros(lanes))
        lanes &= lanes - uint64(1)
        stock = state.stock[which, lane] + np.int8(state.panels[panel + GAINED + lane])
        luck = state.panels[panel + DOUBTFUL + lane] + next_uniform(state.stream)
        catches = (luck * stock < rules.quota[which] * scale) & (luck < rules.effort[which] * scale)
        caught |= uint64(catches) << uint64(lane)
    return caught
