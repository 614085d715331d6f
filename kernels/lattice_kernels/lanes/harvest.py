"""Harvest in the lanes engine, exact against each lane's live stock.

Every attempt also names one open site. Each harvest owns a band of the values of luck, above those that
the rules use. A lane whose luck falls in the band acts on that site instead of on the bond.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.state import (
    ATTEMPT_RATE,
    BAND_START,
    DOUBTFUL,
    GAINED,
    HOLDINGS,
    PANEL,
    POSSIBLE,
    PREY_BITS,
    PREY_LINE,
    SPAN,
    SPECIES,
    SURE,
    TAKEN,
    LaneRules,
    LaneState,
)
from lattice_kernels.randomness import next_uniform
from lattice_kernels.vectors import (
    LANES,
    Bytes,
    bit_lanes,
    lane_bits,
    load,
    load_table,
    look_up,
    splat,
    splat_word,
    store,
    where,
)

SWING = 127  # how far a stock may move before it is settled: what a signed byte holds
_SLACK = SWING - 2 * SPAN
MARGIN = 1e-5  # covers the rounding of single precision


@inline
def luck_per_rate(rules: LaneRules, attempt_rate: float) -> float:
    """How many values of luck stand for a rate of 1 per head."""
    return 256 * rules.draws_per_open_site / attempt_rate


@inline
def needs_settling(panels: NDArray[np.uint8]) -> bool:
    """Whether another span could take a stock out of its bracket, or overflow a byte."""
    over = uint64(0)
    for panel in range(0, len(panels), PANEL):
        drifted = splat(2 * _SLACK) < load(panels, panel + GAINED) + splat(_SLACK)
        over |= lane_bits(drifted | (splat(255 - SPAN) < load(panels, panel + TAKEN)))
    return bool(over)


@hot
def settle(rules: LaneRules, state: LaneState) -> bool:
    """Bring stocks and catches up to date, bracket the chances anew, and say whether the bands hold them."""
    scale, band_end, fits = luck_per_rate(rules, state.clock[ATTEMPT_RATE]), 255, True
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
        panel[SURE + lane] = int32(min(least, float32(255)))
        panel[POSSIBLE + lane] = possible
        widest = max(widest, possible)
    return widest


@inline
def stock_change(panels: NDArray[np.uint8], panel: int, ends: int, pair: Bytes, outcome: Bytes) -> Bytes:
    """What an attempt on a bond did to one harvest's stock."""
    holdings = load_table(panels, panel + HOLDINGS + ends)
    return look_up(holdings, pair ^ outcome) - look_up(holdings, pair)


@inline
def view_panel(panels: NDArray[np.uint8], panel: int) -> tuple[Bytes, Bytes, Bytes]:
    """The vectors that `harvest` needs in every attempt."""
    return load(panels, panel + SPECIES), load(panels, panel + BAND_START), load(panels, panel + POSSIBLE)


@inline
def harvest(
    rules: LaneRules,
    state: LaneState,
    panel: int,
    view: tuple[Bytes, Bytes, Bytes],
    k: int,
    luck: Bytes,
    gained: Bytes,
) -> Bytes:
    """Attempt one harvest on the open site of attempt `k`. Returns `gained` less the catch."""
    species, band_start, possible = view
    line, site_bits = state.block[PREY_LINE + k], splat_word(state.block[PREY_BITS + k])
    sites, in_band = load(state.grid, line), luck - band_start
    candidates = lane_bits(((sites ^ species) & site_bits == splat(0)) & (in_band < possible))
    if not candidates:
        return gained
    panels = state.panels
    caught = candidates & lane_bits(in_band < load(panels, panel + SURE))
    if caught != candidates:
        store(panels, panel + GAINED, gained)
        store(panels, panel + DOUBTFUL, in_band)
        caught |= _decide(rules, state, panel, caught ^ candidates)
    taken = where(bit_lanes(caught), splat(1), splat(0))
    store(state.grid, line, where(bit_lanes(caught), sites ^ (species & site_bits), sites))
    store(panels, panel + TAKEN, load(panels, panel + TAKEN) + taken)
    return gained - taken


@inline
def _decide(rules: LaneRules, state: LaneState, panel: int, lanes: uint64) -> uint64:
    """Of the few lanes whose luck fell inside the bracket, those that catch by their exact stock."""
    which, scale, caught = panel // PANEL, luck_per_rate(rules, state.clock[ATTEMPT_RATE]), uint64(0)
    while lanes:
        lane = np.int64(trailing_zeros(lanes))
        lanes &= lanes - uint64(1)
        stock = state.stock[which, lane] + np.int8(state.panels[panel + GAINED + lane])
        luck = state.panels[panel + DOUBTFUL + lane] + next_uniform(state.stream)
        catches = (luck * stock < rules.quota[which] * scale) & (luck < rules.effort[which] * scale)
        caught |= uint64(catches) << uint64(lane)
    return caught
