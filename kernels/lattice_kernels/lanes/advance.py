"""Moving a batch through time, by uniformisation.

The rate of attempts may depend on the past in any way: every acceptance probability is scaled to it, so each lane's
chain stays the same.
"""

import numpy as np

from lattice_kernels.bonds import BLOCK
from lattice_kernels.compiling import hot, hot_kernel, inline
from lattice_kernels.lanes.acceptance import AcceptanceTables, fill_masks, fill_residuals, place_intervals
from lattice_kernels.lanes.attempts import draw_attempts, run_attempts
from lattice_kernels.lanes.grid import recount
from lattice_kernels.lanes.harvest import (
    LISTED_ACCEPTANCE,
    Stocks,
    Targets,
    choose_targets,
    fill_squeeze,
    highest_effort,
)
from lattice_kernels.lanes.layout import LANES, VARIATES, Targeting
from lattice_kernels.lanes.state import Activity, BatchClock, GridCounter, LaneState
from lattice_kernels.timing import Records
from lattice_kernels.vectors import LONGS, WORDS, load_longs, load_words, store

_WORTH_A_LIST = 0.25  # harvests that add this share to the attempts are worth a search for their prey
_MOST_PREY_FOR_A_LIST = 8  # on a fished site, over all lanes; with more, few sites are bare
# The first site is the target if that adds at most this share to the attempts, and so much to a catch's design effect.
_MOST_LOST_ATTEMPTS, _MOST_ADDED_EFFECT = 0.1, 3.0
_MOST_DRAWN_SLOTS = 2.0**31
_LANES_PER_QUOTA = 8  # a sample is enough to choose the targeting
_MOST_FULL_LEVELS = 8
_FEWEST_FULL_LEVELS = 3  # with fewer, the branch to the simple circuit is mistaken too often to pay
_ATTEMPTS_PER_ROTATION = 2**10
_ROTATION = 633  # the golden share of the variates, which comes back to none for longest
_SLOWEST = 1e-200


@hot_kernel
def advance(
    state: LaneState,
    acceptance: AcceptanceTables,
    stocks: Stocks,
    targets: Targets,
    counter: GridCounter,
    records: Records,
    reached: int,
    until: float,
    only_plan: bool,
) -> int:
    """Run on for a moment, at most to `until`, from the first `reached` records. Returns how many are filled then.

    If it leaves `clock.interrupted_after` above 0, the rate changed within a step, and the caller must draw each lane's
    attempts anew. `only_plan` fills the tables and no more, which saves compiling `plan` as a second kernel.
    """
    if only_plan:
        plan(state, acceptance, stocks, targets, counter)
        return reached
    clock, times, spent = state.clock, records.times, 0.0
    while True:  # Each turn does the most urgent thing, so a step begins in the last branch and goes on in the first.
        stop = min(times[reached], until)
        if clock.step_end > clock.now and not clock.interrupted_after:  # a step is planned: make its attempts
            clock.interrupted_after = run_attempts(state, stocks, targets)
            spent += clock.attempt_rate * (clock.step_end - clock.now) + 4 * BLOCK + len(state.grid) / 4
            if not clock.interrupted_after:
                clock.now, clock.activity = clock.step_end, Activity.UNKNOWN
        elif clock.activity == Activity.UNKNOWN:  # the grid has changed: count it
            is_frozen = recount(counter, state.addresses, stocks.states)
            clock.activity = Activity.FROZEN if is_frozen else Activity.ACTIVE
        elif clock.now >= times[reached]:  # a record is due
            _record(counter, stocks, records, reached)
            reached += 1
            if reached == len(times):
                return reached
        elif clock.now >= until or (spent >= clock.step_attempts and not clock.interrupted_after):
            return reached  # at the end, or so that Python can show progress and hear Ctrl-C
        elif clock.activity == Activity.FROZEN:  # nothing can happen: skip ahead
            clock.now = stop
        else:  # plan the next step, and draw each lane's number of attempts
            plan(state, acceptance, stocks, targets, counter)
            if clock.interrupted_after:
                return reached
            clock.step_end = min(stop, clock.now + clock.step_attempts / clock.attempt_rate)
            mean = clock.attempt_rate * (clock.step_end - clock.now)
            clock.attempted += mean
            draw_attempts(state.stream, mean, state.poisson, state.attempts)


@hot
def plan(
    state: LaneState, acceptance: AcceptanceTables, stocks: Stocks, targets: Targets, counter: GridCounter
) -> None:
    """Set the targets, the rate of attempts, and every table that depends on it."""
    clock, addresses = state.clock, state.addresses
    if not clock.residuals_rate:
        clock.bond_rate = place_intervals(acceptance, 0.0)
    effort = _bound_efforts(clock, acceptance, stocks)
    draws, bond_share = _choose_targeting(state, stocks, targets, counter, effort)
    needed = clock.bond_rate + effort * draws
    if bond_share < 1:  # the harvests have attempts of their own
        needed = max(clock.bond_rate / bond_share, effort * draws / LISTED_ACCEPTANCE)
    clock.attempt_rate = max(needed * VARIATES / (VARIATES - clock.slack), clock.thinned_rate, _SLOWEST)
    is_new = (
        clock.attempt_rate != clock.residuals_rate
        or draws != clock.draws_per_target
        or bond_share != addresses.bond_share
    )
    if is_new:
        clock.residuals_rate, clock.draws_per_target, addresses.bond_share = clock.attempt_rate, draws, bond_share
        _fill_intervals(clock, acceptance, bond_share)
        addresses.full_levels = clock.full_levels if clock.full_levels >= _FEWEST_FULL_LEVELS else 0
        addresses.last_residual_row = (1 << clock.residual_row_bits) - 1
    # Rotating all the intervals now and then keeps any two lanes from accepting together for long.
    rotation = int(clock.attempted / _ATTEMPTS_PER_ROTATION) * _ROTATION % VARIATES
    if is_new or rotation != addresses.rotation:
        addresses.rotation = rotation
        fill_masks(acceptance, rotation)


@inline
def _choose_targeting(
    state: LaneState, stocks: Stocks, targets: Targets, counter: GridCounter, effort: float
) -> tuple[float, float]:
    """Returns the mean number of attempts between two on one target, and the share of all that are on a bond."""
    addresses, bond_rate, fished = state.addresses, state.clock.bond_rate, len(targets.fished)
    prey, catches = _count_prey(counter, stocks, effort)
    is_costly = effort * fished > _WORTH_A_LIST * bond_rate
    choose_targets(targets, state.grid, stocks.states, is_costly and prey < _MOST_PREY_FOR_A_LIST * fished)
    unfished, slots = addresses.habitat_sites - fished, targets.sizes.slots
    if slots:
        for_bonds = min(LISTED_ACCEPTANCE * bond_rate / effort, _MOST_DRAWN_SLOTS)
        addresses.targeting, addresses.targets = Targeting.LISTED, targets.slots.ctypes.data
        addresses.slots, addresses.drawn_slots = slots, slots + 1 + int(for_bonds)
    elif (
        effort * unfished > _MOST_LOST_ATTEMPTS * bond_rate
        or catches * unfished > _MOST_ADDED_EFFECT * bond_rate * fished
    ):
        addresses.targeting, addresses.targets = Targeting.ANY_FISHED, targets.fished.ctypes.data
        addresses.slots = addresses.drawn_slots = fished
    else:
        addresses.targeting, addresses.drawn_slots = Targeting.FIRST_SITE, 1
        return addresses.habitat_sites * stocks.draws_per_attempt, 1.0
    draws = 2**32 / (2**32 // addresses.drawn_slots)
    return draws * stocks.draws_per_attempt, 1 - slots / draws


@inline
def _count_prey(counter: GridCounter, stocks: Stocks, effort: float) -> tuple[int, float]:
    """In all lanes together: what can be caught, and about how much of it is in unit time."""
    prey, catches = 0, 0.0
    for harvest in range(len(stocks.states)):
        state, stock, quota = stocks.states[harvest], 0, 0.0
        for which in range(len(counter.counts) if state else 0):
            for lane in range(LANES if counter.is_fished[which] else 0):
                stock += counter.counts[which, state - 1, lane]
        for lane in range(0, LANES, _LANES_PER_QUOTA):
            quota += _LANES_PER_QUOTA * stocks.quota[harvest, lane]
        prey, catches = prey + stock, max(catches, min(quota, effort * stock))
    return prey, catches


@inline
def _bound_efforts(clock: BatchClock, acceptance: AcceptanceTables, stocks: Stocks) -> float:
    """Let each quota be tried at a rate per head that its stock allows. Returns the highest rate of any harvest."""
    highest = 0.0
    for which in range(len(stocks.states)):
        table = acceptance.first_tables[-1] + which
        if stocks.has_quota[which]:
            bound = highest_effort(stocks, which) if stocks.states[which] else 0.0
            if bound != stocks.effort_bound[which]:
                stocks.effort_bound[which], clock.residuals_rate = bound, 0
                for zone in range(len(acceptance.rates)):
                    acceptance.highest[zone, table] = bound
                    for lane in range(LANES):
                        acceptance.rates[zone, table, lane] = bound
                if bound:
                    fill_squeeze(stocks, which, acceptance)
        for zone in range(len(acceptance.rates)):
            highest = max(highest, acceptance.highest[zone, table])
    return highest


@inline
def _fill_intervals(clock: BatchClock, acceptance: AcceptanceTables, bond_share: float) -> None:
    """Set the intervals and the residual masks. The harvests' intervals follow all others, if they share attempts."""
    rules_end = int(place_intervals(acceptance, VARIATES / (clock.attempt_rate * bond_share)))
    clock.full_levels = 0 if clock.residual_row_bits else _MOST_FULL_LEVELS
    for table in range(len(acceptance.starts)):
        variates_per_rate = VARIATES / (clock.attempt_rate * bond_share)
        is_harvest = table >= acceptance.first_tables[-1]
        if is_harvest:
            acceptance.starts[table] = rules_end if bond_share == 1 else 0
            variates_per_rate = VARIATES / clock.attempt_rate * clock.draws_per_target
        for zone in range(len(acceptance.rates)):
            width = acceptance.widths[zone, table] = int(np.ceil(acceptance.highest[zone, table] * variates_per_rate))
            if width:
                residual = fill_residuals(acceptance, zone, table, variates_per_rate / width, clock.residual_row_bits)
                while not is_harvest and residual < 1 - 0.5**clock.full_levels:
                    clock.full_levels -= 1


@inline
def _record(counter: GridCounter, stocks: Stocks, records: Records, record: int) -> None:
    for count in range(0, counter.counts.size, WORDS):
        store(records.counts, record * counter.counts.size + count, load_words(counter.counts, count))
    for which in range(len(stocks.states)):
        start = (record * records.caught.shape[1] + stocks.prey[which] - 1) * LANES
        for lane in range(0, LANES if stocks.has_acted[which] else 0, LONGS):
            store(records.caught, start + lane, load_longs(stocks.caught, which * LANES + lane))
