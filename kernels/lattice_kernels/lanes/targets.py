"""The open sites on which harvests are attempted.

A collapsed stock is fished at the highest effort, yet nearly every open site is bare in all lanes. The batch
then lists the sites that are not, with free slots for those to come, and draws slots instead of sites. Every
animal is still tried at the same rate, in far fewer attempts.
"""

import numpy as np
from numpy import uint32
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK, FIRST, SCRATCH, SECOND, Geometry, open_ends
from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.grid import bits_of, line_of
from lattice_kernels.lanes.state import (
    DRAWS_PER_TARGET,
    ENDS,
    LISTED,
    PAIRS,
    PANEL,
    PREY_BITS,
    PREY_LINE,
    SLOT,
    SLOTS,
    SPAN,
    SPECIES,
    LaneRules,
    LaneState,
)
from lattice_kernels.randomness import fill, load_indices, unfair_below
from lattice_kernels.vectors import LANES, WORDS, Bytes, lane_bits, load, splat, splat_word, store, where, words

_GROWTH = 2  # slots for each site listed. More would waste attempts, and fewer would fill too soon.
_SPARE_SLOTS = 256


@hot
def choose_targets(geometry: Geometry, rules: LaneRules, state: LaneState, try_list: bool) -> None:
    """List the open sites with something to catch, or take all open sites if that would save little."""
    targets, roster = state.targets, state.roster
    most = (len(targets) - 1 - _SPARE_SLOTS) // _GROWTH
    sites, count = (targets, roster[LISTED]) if roster[SLOTS] else (geometry.sites, geometry.open_sites)
    roster[SLOTS], state.clock[DRAWS_PER_TARGET] = 0, rules.draws_per_open_site
    if not try_list or most < 0:
        return
    listed = 0
    for index in range(count):
        site = sites[index]
        held = _holds_prey(state, site)
        state.unlisted[site], targets[listed] = not held, site
        listed += held
        if listed > most:
            return
    slots = (_GROWTH * listed + _SPARE_SLOTS) // LANES * LANES  # coarse, so that the rate seldom changes
    for slot in range(listed, slots + 1):  # the one past the end is for unfair draws
        targets[slot] = _bare_site(state.grid)
    roster[LISTED], roster[SLOTS] = listed, slots
    state.clock[DRAWS_PER_TARGET] = 2**32 / (2**32 // slots)


@hot
def draw_targets(geometry: Geometry, state: LaneState) -> None:
    """Give each attempt of the block its target, and say which ends of its bond are open."""
    block, slots = state.block, state.roster[SLOTS]
    count = slots or geometry.open_sites
    unfair, bare = unfair_below(count), _bare_site(state.grid)
    fill(state.stream, block, SLOT, BLOCK)
    for k in range(0, BLOCK, WORDS):
        slot, fair = load_indices(block, SLOT + k, count, unfair)
        store(block, SLOT + k, where(fair, slot, words(count)))
    for k in range(BLOCK):
        block[ENDS + k], block[SCRATCH + k] = geometry.zones[block[FIRST + k]], geometry.zones[block[SECOND + k]]
    for k in range(BLOCK):  # apart, so that it vectorises
        block[ENDS + k] = PAIRS * open_ends(block[ENDS + k], block[SCRATCH + k])
    if slots:  # a slot may be filled before its turn comes, so its site is read then
        return
    for k in range(BLOCK):
        block[PREY_LINE + k] = geometry.sites[block[SLOT + k]] if block[SLOT + k] < count else bare
    for k in range(BLOCK):
        site = block[PREY_LINE + k]
        block[PREY_LINE + k], block[PREY_BITS + k] = line_of(site), bits_of(site)


@inline
def target(state: LaneState, listed: bool, k: int) -> tuple[uint32, Bytes]:
    """The line of attempt `k`'s target, and its bits in every lane."""
    if listed:
        site = state.targets[state.block[SLOT + k]]
        return line_of(site), splat_word(bits_of(site))
    return state.block[PREY_LINE + k], splat_word(state.block[PREY_BITS + k])


@inline
def enlist(state: LaneState, k: int) -> None:
    """List the ends of attempt `k`'s bond, if they now need it."""
    for site in (state.block[FIRST + k], state.block[SECOND + k]):
        if state.unlisted[site] and _holds_prey(state, site):
            state.targets[state.roster[LISTED]], state.unlisted[site] = site, False
            state.roster[LISTED] += 1


@inline
def list_may_overflow(state: LaneState) -> bool:
    """Whether another span could need more slots than are free."""
    return bool(0 < state.roster[SLOTS] < state.roster[LISTED] + 2 * SPAN)


@inline
def _holds_prey(state: LaneState, site: uint32) -> bool:
    sites, lanes = load(state.grid, line_of(site)), np.uint64(0)
    for panel in range(0, len(state.panels), PANEL):
        lanes |= lane_bits((sites ^ load(state.panels, panel + SPECIES)) & splat_word(bits_of(site)) == splat(0))
    return bool(lanes)


@inline
def _bare_site(grid: NDArray[np.uint8]) -> uint32:
    return uint32((len(grid) // LANES - 1) * 4)
