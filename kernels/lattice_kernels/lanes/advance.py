"""Moving a batch through time."""

from lattice_kernels.bonds import BLOCK, Geometry
from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.lanes.attempts import run_attempts
from lattice_kernels.lanes.clocks import draw_attempts
from lattice_kernels.lanes.grid import recount
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.luck import Luck
from lattice_kernels.lanes.plan import plan
from lattice_kernels.lanes.state import (
    ATTEMPT_RATE,
    ATTEMPTED,
    GOAL,
    IS_FROZEN,
    MADE,
    NOW,
    STEP_ATTEMPTS,
    UNKNOWN,
    Census,
    LaneState,
)
from lattice_kernels.lanes.stocks import Stocks
from lattice_kernels.lanes.targets import Targets
from lattice_kernels.timing import Records
from lattice_kernels.vectors import WORDS, load_words, store


@hot_kernel
def advance(
    geometry: Geometry,
    state: LaneState,
    luck: Luck,
    stocks: Stocks,
    targets: Targets,
    census: Census,
    records: Records,
    reached: int,
    until: float,
) -> int:
    """Run on for a moment, at most to `until`, from the first `reached` records. Returns how many are filled then.

    If it leaves `MADE` above 0, the plan changed within a step, and the caller must draw each lane's attempts anew.
    """
    clock, times, spent = state.clock, records.times, 0.0
    while True:
        stop = min(times[reached], until)
        if clock[GOAL] > clock[NOW] and not clock[MADE]:
            clock[MADE] = run_attempts(geometry, state, stocks, targets, census, len(luck.covers))
            spent += clock[ATTEMPT_RATE] * (clock[GOAL] - clock[NOW]) + 4 * BLOCK + len(state.grid) / 4
            if not clock[MADE]:
                clock[NOW], clock[IS_FROZEN] = clock[GOAL], UNKNOWN
        elif clock[IS_FROZEN] == UNKNOWN:
            clock[IS_FROZEN] = recount(census, state.wiring, geometry.habitat_sites, stocks.states)
        elif clock[NOW] >= times[reached]:
            _record(census, stocks, records, reached)
            reached += 1
            if reached == len(times):
                return reached
        elif clock[NOW] >= until or (spent >= clock[STEP_ATTEMPTS] and not clock[MADE]):
            return reached
        elif clock[IS_FROZEN]:
            clock[NOW] = stop
        else:
            plan(state, luck, stocks, targets)
            if clock[MADE]:
                return reached
            clock[GOAL] = min(stop, clock[NOW] + clock[STEP_ATTEMPTS] / clock[ATTEMPT_RATE])
            mean = clock[ATTEMPT_RATE] * (clock[GOAL] - clock[NOW])
            clock[ATTEMPTED] += mean
            draw_attempts(state.stream, mean, state.poisson, state.attempts)


@inline
def _record(census: Census, stocks: Stocks, records: Records, record: int) -> None:
    for count in range(0, census.counts.size, WORDS):
        store(records.counts, record * census.counts.size + count, load_words(census.counts, count))
    for which in range(len(stocks.states)):
        for lane in range(LANES):
            records.caught[record, stocks.prey[which] - 1, lane] = stocks.caught[which, lane]
