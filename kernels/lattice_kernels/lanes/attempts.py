"""The inner loop of the lanes engine."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy import uint32
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK, FIRST, KIND, SECOND, SPARE, Block, Geometry, draw_bonds, open_ends
from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.harvest import harvest, needs_settling, settle, stock_change, view_panel
from lattice_kernels.lanes.state import (
    ENDS,
    FIRST_LINE,
    FIRST_TURN,
    GAINED,
    LEVELS,
    LUCK,
    OFFSETS,
    PAIRS,
    PANEL,
    PREY_BITS,
    PREY_LINE,
    SECOND_LINE,
    SECOND_TURN,
    SPAN,
    TABLE,
    LaneRules,
    LaneState,
)
from lattice_kernels.randomness import Stream, fill, fill_indices, next_word, unfair_below
from lattice_kernels.vectors import (
    LANES,
    Bytes,
    load,
    load_table,
    look_up,
    prefetch,
    rotate_left,
    rotate_right,
    splat,
    splat_word,
    store,
    where,
)

_AHEAD = 16  # attempts between the request for a line and its use
_LEVEL_BITS = 22  # of a spare word; eight more are the luck


@hot
def run_attempts(geometry: Geometry, rules: LaneRules, state: LaneState) -> int:
    """Give each lane its `attempts_due`, and return 0.

    If a stock falls so far that its harvest outgrows its band, stop and return the number of attempts made.
    """
    due = state.attempts_due
    fewest, most = due[0], due[0]
    for lane in range(LANES):
        fewest, most = min(fewest, due[lane]), max(most, due[lane])
    harvesting = len(rules.harvested) > 0
    settle(rules, state)
    for done in range(0, most, SPAN):
        start = done % BLOCK
        if start == 0:
            draw_bonds(geometry, state.stream, state.block)
            _prepare_attempts(state.stream, state.block, state.grid, rules.outcomes.size)
            if harvesting:
                _draw_prey(geometry, state.stream, state.block, state.grid)
        ragged = done + SPAN > fewest
        if ragged:
            for lane in range(LANES):
                state.scratch[lane] = min(max(np.int32(due[lane] - done), np.int32(0)), np.int32(SPAN))
        if not harvesting:
            _run_span(rules, state, start, ragged, False)
            continue
        _run_span(rules, state, start, ragged, True)
        # Checked after the last span too: whether a lane stops must not depend on what it has yet to do.
        if needs_settling(state.panels) and not settle(rules, state):
            return done + SPAN
    settle(rules, state)
    return 0


@hot
def _prepare_attempts(stream: Stream, block: Block, grid: NDArray[np.uint8], table_size: int) -> None:
    for k in range(BLOCK):
        first, second = block[FIRST + k], block[SECOND + k]
        block[FIRST_LINE + k], block[FIRST_TURN + k] = _line(first), _turn(first) - uint32(2)
        block[SECOND_LINE + k], block[SECOND_TURN + k] = _line(second), _turn(second)
    for k in range(_AHEAD):
        prefetch(grid, block[FIRST_LINE + k])
        prefetch(grid, block[SECOND_LINE + k])
    deepest = uint32(0)
    for k in range(BLOCK):
        bits = block[SPARE + k]
        level = leading_zeros(uint32(bits | uint32(1 << (31 - _LEVEL_BITS))))
        block[TABLE + k] = (block[KIND + k] * uint32(LEVELS) + level) * uint32(table_size)
        block[LUCK + k] = ((bits >> uint32(2)) & uint32(255)) * uint32(0x01010101)
        deepest = max(deepest, level)
    if deepest == _LEVEL_BITS:  # once in four million attempts, the level needs more bits
        for k in range(BLOCK):
            if block[SPARE + k] >> (32 - _LEVEL_BITS) == 0:
                further = min(leading_zeros(uint32(next_word(stream))), LEVELS - 1 - _LEVEL_BITS)
                block[TABLE + k] += further * table_size
    fill(stream, block, OFFSETS, 2 * LANES // 8)


@hot
def _draw_prey(geometry: Geometry, stream: Stream, block: Block, grid: NDArray[np.uint8]) -> None:
    unfair, empty_line = unfair_below(geometry.open_sites), uint32(len(grid) - LANES)
    fill_indices(stream, block, BLOCK, geometry.open_sites, PREY_LINE, PREY_BITS)
    for k in range(BLOCK):
        block[PREY_LINE + k] = geometry.sites[block[PREY_LINE + k]]
        block[ENDS + k] = PAIRS * open_ends(geometry.zones, block, k)
    for k in range(BLOCK):
        site, remainder = block[PREY_LINE + k], block[PREY_BITS + k]
        block[PREY_LINE + k] = empty_line if remainder < unfair else _line(site)
        block[PREY_BITS + k] = uint32(0x03030303) << _turn(site)


@inline
def _line(site: uint32) -> uint32:
    return uint32((site >> uint32(2)) * uint32(LANES))


@inline
def _turn(site: uint32) -> uint32:
    return uint32((site & uint32(3)) * uint32(2))


@inline
def _run_span(rules: LaneRules, state: LaneState, start: int, ragged: bool, harvesting: bool) -> None:
    grid, block, limits, outcomes = state.grid, state.block, state.limits, rules.outcomes
    # A lane's luck is one fresh byte, shared by all, XORed with its own offset. So each lane's luck is
    # exactly uniform and independent in time, and any two lanes' are independent of each other.
    offsets, stride = load(block, OFFSETS), load(block, OFFSETS + LANES // 4)
    active = load(state.scratch, 0)
    usual = load_table(outcomes, 0), load_table(outcomes, PAIRS), load_table(outcomes, 2 * PAIRS)
    # The first harvest is kept in registers. Any others go through memory.
    panels, gained = state.panels, splat(0)
    first_harvest = view_panel(panels, 0) if harvesting else (gained, gained, gained)
    if harvesting:
        gained = load(panels, GAINED)
    start = max(start, 0)  # spares numba's test for negative indices
    for k in range(start, start + SPAN):
        prefetch(grid, block[FIRST_LINE + _AHEAD + k])
        prefetch(grid, block[SECOND_LINE + _AHEAD + k])
        offsets = offsets + stride
        luck = offsets ^ splat_word(block[LUCK + k])
        if ragged:
            luck = where(splat(k - start) < active, luck, splat(255))  # nothing happens at 255

        first_line, first_turn = block[FIRST_LINE + k], block[FIRST_TURN + k]
        second_line, second_turn = block[SECOND_LINE + k], block[SECOND_TURN + k]
        first, second = load(grid, first_line), load(grid, second_line)
        pair = (rotate_right(first, first_turn) & splat(12)) | (rotate_right(second, second_turn) & splat(3))

        # Earlier outcomes overwrite later ones. Few models have more than three.
        outcome, table = splat(0), block[TABLE + k]
        row = outcomes.size
        while row > 3 * PAIRS:
            row -= PAIRS
            outcome = _prefer(load_table(limits, table + row), load_table(outcomes, row), pair, luck, outcome)
        outcome = _prefer(load_table(limits, table + 2 * PAIRS), usual[2], pair, luck, outcome)
        outcome = _prefer(load_table(limits, table + PAIRS), usual[1], pair, luck, outcome)
        outcome = _prefer(load_table(limits, table), usual[0], pair, luck, outcome)

        store(grid, first_line, first ^ rotate_left(outcome & splat(12), first_turn))
        # Loaded again, since both sites may share a line.
        store(grid, second_line, load(grid, second_line) ^ rotate_left(outcome & splat(3), second_turn))
        if harvesting:
            prefetch(grid, block[PREY_LINE + _AHEAD + k])
            gained = gained + stock_change(panels, 0, block[ENDS + k], pair, outcome)
            gained = harvest(rules, state, 0, first_harvest, k, luck, gained)
            panel = PANEL
            while panel < len(panels):
                change = load(panels, panel + GAINED) + stock_change(panels, panel, block[ENDS + k], pair, outcome)
                store(
                    panels,
                    panel + GAINED,
                    harvest(rules, state, panel, view_panel(panels, panel), k, luck, change),
                )
                panel += PANEL
    if harvesting:
        store(panels, GAINED, gained)
    store(block, OFFSETS, offsets)


@inline
def _prefer(limits: Bytes, outcomes: Bytes, pair: Bytes, luck: Bytes, otherwise: Bytes) -> Bytes:
    return where(luck < look_up(limits, pair), look_up(outcomes, pair), otherwise)
