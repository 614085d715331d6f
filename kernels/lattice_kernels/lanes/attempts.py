"""The inner loop of the lanes engine."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy import uint32
from numpy.typing import NDArray

from lattice_kernels.bonds import AHEAD, BLOCK, FIRST, KIND, SECOND, SPARE, Block, Geometry, draw_bonds
from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.grid import line_of, pair_code, turn_of
from lattice_kernels.lanes.harvest import catches_often, follow_stock, harvest, needs_settling, settle
from lattice_kernels.lanes.state import (
    FIRST_LINE,
    FIRST_TURN,
    LEVELS,
    LUCK,
    OFFSETS,
    PAIRS,
    PANEL,
    PREY_LINE,
    SECOND_LINE,
    SECOND_TURN,
    SLOTS,
    SPAN,
    TABLE,
    LaneRules,
    LaneState,
)
from lattice_kernels.lanes.targets import draw_targets, list_may_overflow
from lattice_kernels.randomness import Stream, fill, next_word
from lattice_kernels.vectors import (
    BIAS,
    LANES,
    Bytes,
    load,
    load_past,
    load_table,
    look_up,
    prefetch,
    shift_left,
    shift_right,
    splat,
    splat_word,
    store,
    where,
)

_LEVEL_BITS = 22  # of a spare word; eight more are the luck


@hot
def run_attempts(geometry: Geometry, rules: LaneRules, state: LaneState) -> int:
    """Give each lane its `attempts_due`, and return 0.

    If a harvest outgrows its band or the list of targets, stop and return the number of attempts made.
    """
    due = state.attempts_due
    fewest, most = due[0], due[0]
    for lane in range(LANES):
        fewest, most = min(fewest, due[lane]), max(most, due[lane])
    harvests, rows, listed = len(rules.harvested), len(rules.outcomes), state.roster[SLOTS] > 0
    settle(rules, state)
    for done in range(0, most, SPAN):
        start = done % BLOCK
        if start == 0:
            draw_bonds(geometry, state.stream, state.block)
            _prepare_attempts(state.stream, state.block, state.grid, rules.outcomes.size)
            if harvests:
                draw_targets(geometry, state)
        ragged = done + SPAN > fewest
        if ragged:
            for lane in range(LANES):
                state.scratch[lane] = min(max(np.int32(due[lane] - done), np.int32(0)), np.int32(SPAN))
        # The usual cases get copies of the loop in which their settings are constants.
        if ragged or rows > 3 or harvests > 1:
            _run_span(rules, state, start, ragged, rows, harvests, listed)
        elif not harvests:
            _run_span(rules, state, start, False, 3, 0, False)
        elif listed:
            _run_span(rules, state, start, False, 3, 1, True)
        else:
            _run_span(rules, state, start, False, 3, 1, False)
        # Checked after the last span too: whether a lane stops must not depend on what it has yet to do.
        crowded = list_may_overflow(state)
        if (crowded or needs_settling(state.panels)) and (not settle(rules, state) or crowded):
            return done + SPAN
    settle(rules, state)
    return 0


@hot
def _prepare_attempts(stream: Stream, block: Block, grid: NDArray[np.uint8], table_size: int) -> None:
    for k in range(BLOCK):
        first, second = block[FIRST + k], block[SECOND + k]
        block[FIRST_LINE + k], block[FIRST_TURN + k] = line_of(first), turn_of(first)
        block[SECOND_LINE + k], block[SECOND_TURN + k] = line_of(second), turn_of(second)
    for k in range(AHEAD):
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
    fill(stream, block, OFFSETS, (BLOCK + LANES) // 4)


@inline
def _run_span(
    rules: LaneRules, state: LaneState, start: int, ragged: bool, rows: int, harvests: int, listed: bool
) -> None:
    grid, block, limits, outcomes = state.grid, state.block, state.limits, rules.outcomes
    usual = load_table(outcomes, 0), load_table(outcomes, PAIRS), load_table(outcomes, 2 * PAIRS)
    busy = not listed and harvests > 0 and catches_often(rules, state)
    start = max(start, 0)  # spares numba's test for negative indices
    for k in range(start, start + SPAN):
        prefetch(grid, block[FIRST_LINE + AHEAD + k])
        prefetch(grid, block[SECOND_LINE + AHEAD + k])
        # A lane's luck is one fresh byte, shared by all, XORed with its own offset. So each lane's luck is
        # exactly uniform and independent in time, and any two lanes' are independent of each other.
        luck = load_past(block, OFFSETS, k) ^ splat_word(block[LUCK + k])
        if ragged:  # nothing happens at the highest luck
            luck = where(splat(k - start) < load(state.scratch, 0), luck, splat(255 - BIAS))

        # A lane acts on its target or on the bond, so their order is free. This one finds a catch sooner.
        if harvests and not listed:
            prefetch(grid, block[PREY_LINE + AHEAD + k])
        panel = 0
        while panel < harvests * PANEL:
            harvest(rules, state, panel, listed, busy, k, luck)
            panel += PANEL

        first_line, first_turn = block[FIRST_LINE + k], block[FIRST_TURN + k]
        second_line, second_turn = block[SECOND_LINE + k], block[SECOND_TURN + k]
        first, second = load(grid, first_line), load(grid, second_line)
        pair = pair_code(shift_right(first, first_turn), shift_right(second, second_turn))

        # Earlier outcomes overwrite later ones. Few models have more than three.
        outcome, table = splat(0), block[TABLE + k]
        row = rows * PAIRS
        while row > 3 * PAIRS:
            row -= PAIRS
            outcome = _prefer(load_table(limits, table + row), load_table(outcomes, row), pair, luck, outcome)
        outcome = _prefer(load_table(limits, table + 2 * PAIRS), usual[2], pair, luck, outcome)
        outcome = _prefer(load_table(limits, table + PAIRS), usual[1], pair, luck, outcome)
        outcome = _prefer(load_table(limits, table), usual[0], pair, luck, outcome)

        store(grid, first_line, first ^ shift_left(shift_right(outcome, 2) & splat(3), first_turn))
        # Loaded again, since both sites may share a line.
        store(grid, second_line, load(grid, second_line) ^ shift_left(outcome & splat(3), second_turn))
        panel = 0
        while panel < harvests * PANEL:
            follow_stock(state, panel, listed, k, pair, outcome)
            panel += PANEL


@inline
def _prefer(limits: Bytes, outcomes: Bytes, pair: Bytes, luck: Bytes, otherwise: Bytes) -> Bytes:
    return where(luck < look_up(limits, pair), look_up(outcomes, pair), otherwise)
