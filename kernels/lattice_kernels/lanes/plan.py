"""Choosing the rate of attempts, and sharing the 256 values of luck among rules and harvests.

The rate may follow the past in any way: every chance is scaled to it, so each lane's chain is the same.
"""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import VOID, Geometry
from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.harvest import MARGIN, SWING
from lattice_kernels.lanes.state import (
    ATTEMPT_RATE,
    BAND_START,
    DRAWS_PER_TARGET,
    LEVELS,
    LUCK_PER_RATE,
    PAIRS,
    PANEL,
    THINNING,
    LaneRules,
    LaneState,
)
from lattice_kernels.lanes.targets import choose_targets
from lattice_kernels.vectors import BIAS, LANES, splat, store

_HEADROOM = 0.6  # a stock can fall to this share of itself before a new plan is needed
_WORTH_A_LIST = 0.25  # harvests that add this share to the attempts are worth a search for their prey


@hot
def plan(geometry: Geometry, rules: LaneRules, state: LaneState) -> None:
    """Set the harvests' targets and bands, the attempt rate and the rules' limits."""
    costly = _total_effort(rules, state) * rules.draws_per_open_site > _WORTH_A_LIST * rules.bond_rate
    choose_targets(geometry, rules, state, costly)
    # Each outcome and each band may be rounded up by one value, and 255 is kept for idle lanes.
    usable = (255 - len(rules.outcomes) - len(rules.harvested)) / 256
    rate = max(least_rate(rules, state) / usable, rules.bond_rate * state.clock[THINNING])
    state.clock[LUCK_PER_RATE], band_start = 256 * state.clock[DRAWS_PER_TARGET] / rate, 255
    for which in range(len(rules.harvested)):
        band_start -= int(_highest_effort(rules, state, which) * state.clock[LUCK_PER_RATE]) + 1
        store(state.panels, which * PANEL + BAND_START, splat(band_start))
    if rate != state.clock[ATTEMPT_RATE]:
        state.clock[ATTEMPT_RATE] = rate
        _round_limits(rules.chances, rules.bond_rate / rate, state.limits)


@hot
def least_rate(rules: LaneRules, state: LaneState) -> float:
    """The rate of attempts that the rules and the harvests need between them."""
    return float(rules.bond_rate + _total_effort(rules, state) * state.clock[DRAWS_PER_TARGET])


@inline
def _total_effort(rules: LaneRules, state: LaneState) -> float:
    effort = 0.0
    for which in range(len(rules.harvested)):
        effort += _highest_effort(rules, state, which)
    return effort


@inline
def _highest_effort(rules: LaneRules, state: LaneState, which: int) -> float:
    lowest = state.stock[which, 0]
    for lane in range(LANES):
        lowest = min(lowest, state.stock[which, lane])
    effort = min(rules.effort[which], rules.quota[which] / max(_HEADROOM * lowest - SWING, 1.0))
    return float(effort * (1 + 2 * MARGIN))


@hot
def _round_limits(chances: NDArray[np.float64], scale: float, limits: NDArray[np.uint8]) -> None:
    """Round each chance to whole values of luck, without bias.

    Level j rounds up where the fraction's bit j + 1 is set, and an attempt takes level j with probability
    2^-(j + 1). So the mean is the chance itself, to 2^-40, and the inner loop does no rounding at all.
    """
    outcomes = chances.shape[1]
    for kind in range(VOID):
        for outcome in range(outcomes):
            for pair in range(PAIRS):
                fixed = np.int64(chances[kind, outcome, pair] * scale * 2.0**40 + 0.5)
                for level in range(LEVELS):
                    at = np.uint64(((kind * LEVELS + level) * outcomes + outcome) * PAIRS + pair)
                    below = limits[at - np.uint64(PAIRS)] if outcome else BIAS
                    limits[at] = below + (fixed >> 32) + ((2 * fixed) >> (32 - level) & 1)
