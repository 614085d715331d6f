"""Measuring and limiting the correlation between lanes.

Lanes that share a bond tend to change together. That matters where they are alike and attempts mostly
succeed, as in adsorption on an empty lattice. The measure is the *excess*: the variance of a count's mean over
the lanes, relative to that of independent replicas, less 1. Making k times the attempts, each 1 / k as likely,
divides it by k. So a batch surveys itself now and then, thins for as long as it must, and records what is left.
"""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK, FIRST, KIND, KINDS, SECOND, Block, Geometry, draw_bonds, open_ends
from lattice_kernels.compiling import hot, inline, routine
from lattice_kernels.lanes.grid import line_of, pair_code, turn_of
from lattice_kernels.lanes.state import (
    AT_OPEN_SITE,
    ATTEMPT_RATE,
    COUNTS,
    DRAWS_PER_TARGET,
    DRIFT_UNIT,
    IN_BOTH,
    IN_OPEN,
    PAIRS,
    STATES,
    LaneRules,
    LaneState,
)
from lattice_kernels.vectors import LANES, add_multiple, count_lanes, load, shift_right, splat, store

# The excess allowed in the noise of a count. A patch may have more, as the result says how much it had.
_MAX_EXCESS, _MAX_EXCESS_IN_PATCH = 0.15, 1.0

# Own clocks cancel a drift that is the same on every bond, but such a drift soon makes lanes locally alike.
# That effect is of second order, so thinning in proportion to the drift forestalls it.
_THINNING_PER_DRIFT = 12.0


@routine
def survey(geometry: Geometry, rules: LaneRules, state: LaneState) -> float:
    """Sample bonds to set `state.coupling`, and return the factor on `bond_rate` that keeps it in bounds."""
    seen, joint_squares = np.zeros(KINDS * 4 * PAIRS, np.int32), np.zeros(COUNTS)
    joint = np.empty(COUNTS, np.int32)
    for _ in range(rules.survey_bonds // BLOCK):
        draw_bonds(geometry, state.stream, state.block)
        _observe(geometry.zones, state.grid, state.block, rules.drift, seen, joint, joint_squares)
    # The noise starts at one event, so that a count that hardly moves does not decide.
    drift, shared, noise = np.zeros(COUNTS), joint_squares / DRIFT_UNIT**2, np.ones(COUNTS)
    for case in range(len(seen)):
        for count in range(COUNTS if seen[case] else 0):
            step = rules.drift[case * COUNTS + count] / DRIFT_UNIT
            drift[count] += seen[case] * step
            shared[count] -= seen[case] * step**2
            noise[count] += seen[case] * rules.jitter[case * COUNTS + count]
    samples, thinning = rules.survey_bonds * LANES, 1.0
    for count in range(AT_OPEN_SITE):
        shared[count] -= (LANES - 1) * drift[count] ** 2 / samples
    _add_harvests(geometry, rules, state, drift, shared, noise)
    for count in range(AT_OPEN_SITE):
        excess = max(shared[count], 0.0) / noise[count]
        state.coupling[0, count] = noise[count] / samples * rules.bond_rate
        state.coupling[1, count] = excess * rules.bond_rate
        thinning = max(
            thinning,
            excess / (_MAX_EXCESS if count >= IN_BOTH else _MAX_EXCESS_IN_PATCH),
            _THINNING_PER_DRIFT * drift[count] ** 2 / samples / noise[count],
        )
    return thinning


@inline
def _add_harvests(
    geometry: Geometry,
    rules: LaneRules,
    state: LaneState,
    drift: NDArray[np.float64],
    shared: NDArray[np.float64],
    noise: NDArray[np.float64],
) -> None:
    """Catches are noise too. They couple the lanes as far as their prey gather on the same sites."""
    samples, open_samples = rules.survey_bonds * LANES, 1e-9
    for state_at_site in range(STATES):
        open_samples += drift[AT_OPEN_SITE + state_at_site]
    for which, species in enumerate(rules.harvested):
        stock = 1e-9
        for lane in range(LANES):
            stock += state.stock[which, lane] / LANES
        chance = min(rules.quota[which] / stock, rules.effort[which]) * geometry.open_sites / rules.bond_rate
        catches = chance * stock / geometry.open_sites * samples
        met = drift[AT_OPEN_SITE + species]
        gathered = (shared[AT_OPEN_SITE + species] - (LANES - 1) * met**2 / open_samples) / open_samples
        gathered *= state.clock[DRAWS_PER_TARGET] / rules.draws_per_open_site  # a list spreads catches over attempts
        for count in (IN_OPEN, IN_OPEN + species, IN_BOTH, IN_BOTH + species):
            noise[count] += catches
            drift[count] = abs(drift[count]) + catches
            shared[count] += chance**2 * gathered * samples


@hot
def follow_excess(
    state: LaneState,
    tally: NDArray[np.int32],
    elapsed: float,
    before: NDArray[np.float64],
    after: NDArray[np.float64],
) -> None:
    """Update each count's excess: it moves towards that of the noise, by the new noise's share of the variance."""
    for patch in range(2):
        for species in range(after.shape[1]):
            total = squares = 0
            for lane in range(LANES):
                total += tally[patch, species, lane]
                squares += tally[patch, species, lane] ** 2
            count = STATES * patch + species + 1
            variance = (squares - total * (total / LANES)) / (LANES - 1)
            share = min(state.coupling[0, count] * elapsed / max(variance, 1e-9), 1.0)
            current = state.coupling[1, count] / max(state.clock[ATTEMPT_RATE], 1e-300)
            after[patch, species] = before[patch, species] + share * (current - before[patch, species])


@hot
def _observe(
    zones: NDArray[np.uint8],
    grid: NDArray[np.uint8],
    block: Block,
    drift: NDArray[np.int32],
    seen: NDArray[np.int32],
    joint: NDArray[np.int32],
    joint_squares: NDArray[np.float64],
) -> None:
    """Add up the cases met on a block's bonds, and the square of the drift of all lanes together on each."""
    for k in range(BLOCK):
        first, second = block[FIRST + k], block[SECOND + k]
        here = shift_right(load(grid, line_of(first)), turn_of(first))
        there = shift_right(load(grid, line_of(second)), turn_of(second))
        pairs = pair_code(here, there)
        case, total = max((block[KIND + k] * 4 + open_ends(zones[first], zones[second])) * PAIRS, 0), splat(0)
        for pair in range(PAIRS):
            lanes = count_lanes(pairs == splat(pair))
            seen[case + pair] += lanes
            total = add_multiple(total, load(drift, (case + pair) * COUNTS), lanes)
        store(joint, 0, total)
        for count in range(COUNTS):
            joint_squares[count] += float(joint[count]) ** 2
