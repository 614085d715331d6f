"""Feeding the circuits with attempts, a block at a time."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK
from lattice_kernels.compiling import inline
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import GROUP
from lattice_kernels.lanes.circuits.linking import run_circuit
from lattice_kernels.lanes.harvest import Stocks, Targets, enlist, has_room, settle, settle_trial
from lattice_kernels.lanes.layout import LANES, PLANE, Targeting
from lattice_kernels.lanes.planes import Planes, load_plane, plane
from lattice_kernels.lanes.state import GUIDE_BITS, POISSON_DEVIATIONS, POISSON_FURTHER, LaneState, PoissonTable
from lattice_kernels.randomness import Stream, fill
from lattice_kernels.vectors import WORDS, store


@inline
def draw_attempts(stream: Stream, mean: float, table: PoissonTable, attempts: NDArray[np.int64]) -> None:
    """Draw each lane's Poisson count. A shared one would make all lanes run fast or slow together.

    It inverts the distribution function from a guide table: Chen, H.-C. and Asau, Y. (1974). On generating random
    variates from an empirical distribution. AIIE Transactions 6, 163-166.
    """
    cumulative, guide = table.cumulative, table.guide
    reach = int(POISSON_DEVIATIONS * np.sqrt(mean)) + POISSON_FURTHER
    low = max(int(mean) - reach, 0)
    if table.filled_for != mean:
        weight, total, table.filled_for = 1.0, 0.0, mean
        size = int(mean) + reach - low + 1
        for index in range(size):
            total += weight
            cumulative[index] = total
            weight *= mean / (low + index + 1)
        for cell in range(len(guide)):
            guide[cell] = 0
        for index in range(size):
            cumulative[index] /= total
        for index in range(size):
            guide[uint64(np.int32(np.ceil(cumulative[index] * 2**GUIDE_BITS)))] = index + 1
        for cell in range(1, len(guide)):
            guide[cell] = max(guide[cell], guide[cell - 1])
    fill(stream, attempts, 0, LANES)
    for lane in range(LANES):
        word = uint64(attempts[lane])
        uniform, found = np.int64(word >> uint64(11)) * 2.0**-53, uint64(guide[word >> uint64(64 - GUIDE_BITS)])
        found += uint64(cumulative[found] <= uniform)  # without a branch, since one step is often needed
        while cumulative[found] <= uniform:
            found += uint64(1)
        attempts[lane] = low + np.int64(found)


@inline
def mark_due(attempts: NDArray[np.int64], done: int, count: int, due: Planes) -> None:
    """After a plane of all lanes, mark for each of the next `count` attempts the lanes that have not had all theirs."""
    for k in range(count + 1):
        store(due, k * PLANE, plane(0))
    for lane in range(LANES):
        last = min(max(attempts[lane] - done, 0), count)
        due[uint64(last * PLANE + (lane >> 6))] |= uint64(1) << uint64(lane & 63)
    later = plane(0)
    for k in range(count, -1, -1):
        later = later | load_plane(due, k * PLANE)
        store(due, k * PLANE, later)


@inline
def draw_block(state: LaneState, count: int, all_due: int) -> None:
    """Draw at least `count` attempts. Every lane is due the first `all_due`."""
    addresses, whole = state.addresses, -(-count // WORDS) * WORDS
    words = addresses.words_per_bond + (addresses.targeting != Targeting.FIRST_SITE)
    fill(state.stream, state.random_words, 0, whole * words)
    run_circuit(addresses.draw_code, addresses, whole // GROUP, all_due)


@inline
def run_attempts(state: LaneState, stocks: Stocks, targets: Targets) -> int:
    """Give each lane its `attempts`, and return 0.

    If a harvest outgrows its acceptance interval or its list, stop and return the number of attempts made.
    """
    attempts, addresses = state.attempts, state.addresses
    code = addresses.attempt_codes[addresses.targeting]
    fewest, most, made = attempts[0], attempts[0], 0
    for lane in range(LANES):
        fewest, most = min(fewest, attempts[lane]), max(most, attempts[lane])
    catch_digits = 9
    while most >> catch_digits:
        catch_digits += 1
    for done in range(0, most, BLOCK):
        k, end = 0, min(BLOCK, most - done)
        all_due = min(max(fewest - done, 0), end)
        if all_due < end:
            mark_due(attempts, done + all_due, end - all_due, state.due)
        draw_block(state, end, all_due)
        while k < end:
            k = run_circuit(code, addresses, k, end)
            if k < end:
                fits = _attend(state, stocks, targets, k)
                k += 1
                if not fits:
                    end, made = k, done + k
        for which in range(len(stocks.states)):
            if stocks.states[which] and not targets.sizes.slots:  # with a list, the circuit has counted them
                _count_catches(state, stocks, which, end, catch_digits)
        if made:
            break
    for which in range(len(stocks.states)):
        if stocks.states[which]:
            _collect_catches(addresses, stocks, which, catch_digits)
    return made


@inline
def _attend(state: LaneState, stocks: Stocks, targets: Targets, k: int) -> bool:
    """Finish what the circuit left of an attempt. Returns whether the intervals and the list still suffice."""
    target = _target(state, targets, k)
    fits = settle(stocks, state.stream, state.grid, target, _zone(state, target))
    if targets.sizes.slots:
        ends = 1 + state.addresses.partners
        for end in range(ends):
            enlist(targets, state.grid, stocks.states, _end(state, end, k))
        fits &= has_room(targets, state.grid, stocks.states)
    return fits


@inline
def _end(state: LaneState, end: int, k: int) -> int:
    """An attempt's first site, or one of its partners."""
    rows = at.PARTNERS + (end - 1) * at.SITE_ROWS if end else at.FIRST
    return int(state.block[rows + at.SITE + k])


@inline
def _target(state: LaneState, targets: Targets, k: int) -> int:
    if state.addresses.targeting == Targeting.FIRST_SITE:
        return _end(state, 0, k)
    slot = state.block[at.TARGET + at.SITE + k]
    return int(targets.slots[slot] if targets.sizes.slots else targets.fished[slot])


@inline
def _zone(state: LaneState, site: int) -> int:
    return int(state.zones[site]) if len(state.zones) else 0


@inline
def _count_catches(state: LaneState, stocks: Stocks, which: int, attempts: int, digits: int) -> None:
    """Add the catches of a block to the bit-sliced counter."""
    counter, addresses = which * at.STOCK_COUNTER, state.addresses
    for k in range(attempts, BLOCK):
        store(stocks.counters, counter + at.CATCHES + k * PLANE, plane(0))
    addresses.counted = addresses.stock_counters + 8 * (counter + at.CATCHES)
    addresses.counters = addresses.stock_counters + 8 * (counter + at.CATCH_COUNTER)
    addresses.counted_sites = state.chunk_runs.ctypes.data
    run_circuit(addresses.count_catches_code, addresses, 1, digits)


@inline
def _collect_catches(addresses: at.AddressTable, stocks: Stocks, which: int, digits: int) -> None:
    """Empty the bit-sliced counter into each lane's total."""
    addresses.counters = addresses.stock_counters + 8 * (which * at.STOCK_COUNTER + at.CATCH_COUNTER)
    run_circuit(addresses.unslice_code, addresses, stocks.newly_caught.ctypes.data, digits)
    for lane in range(LANES):
        stocks.caught[which, lane] += stocks.newly_caught[lane]


@inline
def written_sites(state: LaneState, targets: Targets, k: int, sites: NDArray[np.uint32]) -> int:
    """List the sites that an attempt may change, and return how many. They may coincide, and a target may be blank.

    The target follows the ends in any case.
    """
    ends = 1 + state.addresses.partners
    for end in range(ends):
        sites[end] = _end(state, end, k)
    sites[ends] = _target(state, targets, k)
    return ends + int(state.addresses.targeting != Targeting.FIRST_SITE)


@inline
def is_harvest_alone(state: LaneState, k: int) -> bool:
    """Whether the rules have no part in an attempt."""
    return bool(state.addresses.targeting == Targeting.LISTED and state.block[at.TARGET + at.IS_PRESENT + k])


@inline
def try_attempt(state: LaneState, stocks: Stocks, target: int, k: int) -> None:
    """Make one attempt on the grid, and leave the stocks as they were."""
    for which in range(len(stocks.counters)):
        for long in range(at.CATCHES):
            stocks.kept[which, long] = stocks.counters[which, long]
    # The circuit for a list would add the catches to their totals, but that for all fished sites can take its slots.
    targeting = state.addresses.targeting - (state.addresses.targeting == Targeting.LISTED)
    run_circuit(state.addresses.attempt_codes[targeting], state.addresses, k, k + 1)
    settle_trial(stocks, state.stream, state.grid, target, _zone(state, target), k)
    for which in range(len(stocks.counters)):
        for long in range(at.CATCHES):
            stocks.counters[which, long] = stocks.kept[which, long]
