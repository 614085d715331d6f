"""Moving a batch through time."""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK, Geometry
from lattice_kernels.compiling import hot, kernel, routine
from lattice_kernels.lanes.attempts import run_attempts
from lattice_kernels.lanes.coupling import follow_excess, survey
from lattice_kernels.lanes.grid import count_patch
from lattice_kernels.lanes.plan import least_rate, plan
from lattice_kernels.lanes.state import ATTEMPT_RATE, NEXT_SURVEY, NOW, STATES, THINNING, LaneRules, LaneState
from lattice_kernels.timing import ATTEMPTS_PER_CALL, Records, is_frozen
from lattice_kernels.vectors import LANES

# Bounds on the time between surveys of the coupling, in attempts per site. Between them it is half the age.
_SHORTEST_GAP, _LONGEST_GAP = 0.1, 16.0


@kernel
def advance(
    geometry: Geometry,
    rules: LaneRules,
    state: LaneState,
    rng: np.random.Generator,
    records: Records,
    reached: int,
) -> int:
    """Run on for a moment from the first `reached` records, and return how many are filled then."""
    times, counts, caught, excess = records
    spent, tally = 0, np.empty((2, STATES - 1, LANES), np.int32)
    frozen = _recount(geometry, rules, state, tally)
    for record in range(reached, len(times)):
        time, moved = times[record], False
        while state.clock[NOW] < time and not frozen:
            if spent >= ATTEMPTS_PER_CALL:
                return record
            spent += _step(geometry, rules, state, rng, time) + 2 * BLOCK + len(state.grid) // LANES
            moved = True
        state.clock[NOW] = time
        if moved:
            frozen = _recount(geometry, rules, state, tally)
        if record > 0:
            follow_excess(state, tally, time - times[record - 1], excess[record - 1], excess[record])
        for lane in range(len(counts)):
            for species in range(counts.shape[3]):
                counts[lane, record, 0, species] = tally[0, species, lane]
                counts[lane, record, 1, species] = tally[1, species, lane]
            for which, harvested in enumerate(rules.harvested):
                caught[lane, record, harvested - 1] = state.caught[which, lane]
    return len(times)


@routine
def _step(geometry: Geometry, rules: LaneRules, state: LaneState, rng: np.random.Generator, time: float) -> int:
    """Bring every lane to `time`, or to an earlier stop. Returns about how many attempts that took."""
    now = state.clock[NOW]
    sweep = geometry.habitat_sites / least_rate(rules, state)
    gap = min(max(now / 2, _SHORTEST_GAP * sweep), _LONGEST_GAP * sweep)
    if now >= state.clock[NEXT_SURVEY]:
        # It falls by half at most, because a survey can miss a small patch of activity.
        state.clock[THINNING] = max(survey(geometry, rules, state), state.clock[THINNING] / 2)
        state.clock[NEXT_SURVEY] = now + gap
    plan(geometry, rules, state)
    end = time if time < state.clock[NEXT_SURVEY] + gap else state.clock[NEXT_SURVEY]
    end = min(end, now + ATTEMPTS_PER_CALL / state.clock[ATTEMPT_RATE])
    time_left, due = np.full(LANES, end - now), state.attempts_due
    while True:
        # A count of its own for each lane removes most of the correlation that shared bonds would bring.
        for lane in range(LANES):
            due[lane] = rng.poisson(state.clock[ATTEMPT_RATE] * time_left[lane])
        made = run_attempts(geometry, rules, state)
        if made == 0:
            state.clock[NOW] = end
            return int(state.clock[ATTEMPT_RATE] * (end - now))
        # The plan must change. Of n uniform times, the m-th is Beta(m, n - m + 1): each lane starts afresh there.
        for lane in range(LANES):
            time_left[lane] *= 0.0 if due[lane] < made else rng.beta(due[lane] - made + 1.0, float(made))
        plan(geometry, rules, state)


@hot
def _recount(geometry: Geometry, rules: LaneRules, state: LaneState, tally: NDArray[np.int32]) -> bool:
    """Count the grid, and say whether every lane is frozen."""
    count_patch(state.grid, rules.reserve_lines, state.scratch, tally[0])
    count_patch(state.grid, rules.open_lines, state.scratch, tally[1])
    for which, harvested in enumerate(rules.harvested):
        for lane in range(LANES):
            state.stock[which, lane] = tally[1, harvested - 1, lane]
    present = in_open = occupied = 0
    for species in range(STATES - 1):
        reserved = opened = 0
        for lane in range(LANES):
            reserved += tally[0, species, lane]
            opened += tally[1, species, lane]
        present |= int(reserved + opened > 0) << (species + 1)
        in_open |= int(opened > 0) << (species + 1)
        occupied += reserved + opened
    present |= int(occupied < LANES * geometry.habitat_sites)
    return is_frozen(present, in_open, rules.reacts_with, rules.harvested)
