"""The lanes engine's tables and circuits, against plain Python on every lane."""

import ctypes

import numpy as np
import pytest
from numba import njit
from scipy import stats

import lattice
from lattice.model.rates import constant_rates, rates_at
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.protocol import new_records
from lattice_kernels import bonds
from lattice_kernels.bonds import ANY
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.attempts import draw_attempts, mark_due
from lattice_kernels.lanes.circuits import emitting, linking
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.state import PoissonTable
from lattice_kernels.randomness import new_stream
from support import FALSE_ALARM, declare
from validation.changing import small_model

EVERY_LANE = range(LANES)


def unpack(planes):
    return np.unpackbits(np.ascontiguousarray(planes).view(np.uint8), axis=-1, bitorder="little").astype(int)


def running(model, rates=None):
    """A batch that has made a few attempts, so that all its tables are filled."""
    batch = LanesEngine(model).batch(np.random.default_rng(1))
    list(batch.populate(np.array([model.initial])))
    batch.set_rates(rates or constant_rates(model))
    batch.advance(new_records(model, np.array([0.01]), LANES), 0, 0.01)
    return batch


def accepting_lanes(masks):
    """By reaction, variate and lane."""
    return unpack(np.lib.stride_tricks.sliding_window_view(masks, at.PLANE_BYTES, axis=-1)[:, : at.VARIATES])


@pytest.mark.parametrize("is_portable", [True, False], ids=["portable", "for this CPU"])
def test_adding_three_planes(monkeypatch, is_portable):
    def emit(module):
        f = emitting.Function(module, "add")
        planes, sums = f.arguments
        sums.store(*emitting.add_three(*planes.planes(3)))
        f.end(f.integer(0))

    if is_portable:
        monkeypatch.setattr(emitting, "target", lambda: ("", "", ""))
    add = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(*linking._link(("add",), is_portable, emit))
    planes, sums = np.split(np.random.default_rng(1).integers(2**64, size=(5, at.PLANE), dtype=np.uint64), [3])
    add(0, planes.ctypes.data, sums.ctypes.data)
    np.testing.assert_array_equal([1, 2] @ unpack(sums), unpack(planes).sum(axis=0))


@pytest.mark.parametrize("species", [1, 2, 3, 4, 7, 15])
def test_counting(tmp_path, species):
    names = [f"S{number}" for number in range(species)]
    starts = "".join(f"{name} = {0.95 / species}\n" for name in names)
    text = f'species = {names}\n[rules]\n"S0 -> empty" = 1\n[initial]\n{starts}'
    model = declare(tmp_path, text, {"habitat.mask": np.tri(70, 91, 30), "habitat.reserve": 0.3})
    batch, classes = running(model), model.habitat.classes.ravel()
    states = batch.states(EVERY_LANE)
    expected = [[(states[:, classes == code] == state + 1).sum(axis=1) for state in range(species)] for code in (1, 2)]
    np.testing.assert_array_equal(batch.counts(), expected)


@pytest.mark.parametrize("digits", [9, 16, 17, 31])
def test_a_counter_is_read_into_numbers_and_cleared(digits):
    state, numbers = running(small_model()).state, np.random.default_rng(1).integers(2**digits, size=LANES)
    bits = numbers >> np.arange(at.DIGITS)[:, None] & 1
    counter, found = np.packbits(bits.astype(bool), axis=-1, bitorder="little"), np.ones(LANES, np.int32)
    state.addresses.counters = counter.ctypes.data
    call(linking.unslice_code(), state, found.ctypes.data, digits)
    np.testing.assert_array_equal(found, numbers)
    assert not counter.any()


@pytest.mark.parametrize("births", [0.4, np.geomspace(1e-7, 3, LANES)], ids=["shared", "own"])
def test_each_lanes_chance_is_its_rate_and_no_two_reactions_clash(births):
    model = lattice.load("rugumisa2012", {"habitat.size": 10})
    batch = running(model, rates_at(model, {"r": births}))
    acceptance, clock = batch.memory.acceptance, batch.state.clock
    rules, rows = acceptance.first_tables[-1], at.RESIDUAL_ROWS if np.ndim(births) else 1
    accepted, kept = accepting_lanes(acceptance.masks[0]), unpack(acceptance.residuals[0, :, :rows]).mean(axis=1)
    chances = accepted.mean(axis=1) * np.tensordot(0.5 ** np.arange(1, at.RESIDUAL_LEVELS + 1), kept, 1)
    chances[rules:] /= clock.draws_per_target
    np.testing.assert_allclose(chances, acceptance.rates[0] / clock.attempt_rate, rtol=0, atol=2**-31)
    assert (kept[: clock.full_levels, :rules] == 1).all()
    for covering in batch.engine.rules.reactions.covers.reshape(rules, -1).T:
        assert (accepted[:rules][covering].sum(axis=0) + accepted[rules:].max(axis=0)).max() <= 1


@pytest.mark.parametrize(("h", "max_effort"), [(0.004, 1), (0.05, 0.1), (0.02, 1), (0.02, 0.05)])
def test_the_squeeze_holds_the_harvest_law_at_every_offset(h, max_effort):
    model = lattice.load("rugumisa2012", {"habitat.size": 40, "h": h, "max_effort": max_effort})
    batch = running(model)
    stocks = batch.memory.stocks
    stocks.base[0] = np.geomspace(1 if max_effort == 1 else 100, 5000, LANES) - 1
    stocks.effort_bound[:] = -1
    batch.plan()
    offset = np.arange(64)[:, None]
    law = np.minimum(max_effort, h * 1600 / np.maximum(stocks.base[0] + offset, 1)) / stocks.effort_bound[0]
    sure, tangent, possible = unpack(stocks.squeezes[0, 0]).mean(axis=0)
    lower = sure + (tangent - sure) * (1 - offset / 64)
    assert (lower <= law + 1e-12).all()
    assert (law <= lower + possible - tangent + 1e-12).all()
    is_far_from_corner = stocks.base[0] > 500 + h * 1600 / max_effort
    assert (possible - tangent)[is_far_from_corner].max() <= 3 / at.SQUEEZE_ROWS


def call(code, state, *arguments):
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(int(code))(
        np.frombuffer(state.addresses, np.uint8).ctypes.data, *arguments
    )


@pytest.mark.parametrize("is_simple", [True, False])
@pytest.mark.parametrize("targeting", at.Targeting, ids=[kind.name for kind in at.Targeting])
def test_an_attempt_does_what_its_channels_and_squeeze_say(is_simple, targeting):
    model = small_model().replace({"habitat.size": (1, 300), "h": 0.2})
    batch, rng = running(model), np.random.default_rng(2)
    state, acceptance, stocks, targets, _ = batch.memory
    accepted, harvest = accepting_lanes(acceptance.masks[0]), acceptance.first_tables[-1]
    fished, counter = model.habitat.patches.ravel() == 2, stocks.counters[0]
    state.due[at.PLANE : 2 * at.PLANE] = rng.integers(2**64, size=at.PLANE, dtype=np.uint64)
    due = unpack(state.due.reshape(-1, at.PLANE)[int(not is_simple)])
    targets.marks[targets.fished] = at.IS_FISHED | at.MAY_HOLD_PREY

    def digits():
        return unpack(counter[at.WRAPPED : at.CATCHES].reshape(-1, at.PLANE))

    def offsets():
        return 2 ** np.arange(at.OFFSET_BITS) @ digits()[1:]

    for first, variate, level, slot, row, digit in rng.integers([299, 1024, 12, 240, 256, 7], size=(60, 6)).tolist():
        rows = {at.FIRST + at.SITE: first, at.PARTNERS + at.SITE: first + 1, at.PARTNERS + at.IS_PRESENT: 2**32 - 1}
        rows |= {end + at.PLACE: rows[end + at.SITE] * state.grid.strides[0] // 8 for end in (at.FIRST, at.PARTNERS)}
        rows |= {at.IS_SIMPLE: is_simple, at.DUE_AT: at.PLANE_BYTES * (not is_simple), at.TARGET + at.SITE: slot}
        rows[at.TARGET + at.IS_PRESENT] = has_target = targeting != at.Targeting.LISTED or slot % 2
        has_bond = targeting != at.Targeting.LISTED or not has_target
        rows |= {at.SQUEEZE_AT: row * stocks.squeezes.strides[2], at.DIGIT_AT: digit * at.PLANE_BYTES}
        for site in (at.FIRST, at.TARGET):
            rows |= {site + at.MASK_AT: variate, site + at.RESIDUAL_AT: level * acceptance.residuals.strides[1]}
        state.block[list(rows)], counter[at.UNDECIDED : at.OFFSET] = list(rows.values()), 0
        before, offset, target = batch.states(EVERY_LANE).astype(int), offsets(), targets.fished[slot]
        target = first if targeting == at.Targeting.FIRST_SITE else target
        expected, kept = before.copy(), unpack(acceptance.residuals[0, level, 0])
        for reaction, _, *sides in batch.engine.rules.reactions.channels:
            for lane in np.flatnonzero(has_bond & due & (kept[reaction] | is_simple) & accepted[reaction, variate]):
                if all(old in (ANY, before[lane, first + end]) for end, old in enumerate(sides[:2])):
                    expected[lane, first : first + 2] ^= np.bitwise_xor(sides[:2], sides[2:])
        tried = due & accepted[harvest, variate] & kept[harvest] & (before[:, target] == 1)
        tried &= has_target & fished[target]
        sure, tangent, possible = unpack(stocks.squeezes[0, 0, row]) & tried
        expected[(sure | tangent & ~digits()[digit]) == 1, target] = 0
        offset += ((expected == 1) & fished).sum(axis=1) - ((before == 1) & fished).sum(axis=1)

        stopped_at = call(state.addresses.attempt_codes[targeting], state, 0, 1)
        np.testing.assert_array_equal(batch.states(EVERY_LANE), expected)
        np.testing.assert_array_equal(offsets(), offset % 64)
        waiting = unpack(counter[at.UNDECIDED : at.OFFSET].reshape(2, at.PLANE))
        np.testing.assert_array_equal(waiting, [possible - tangent, offset != offset % 64])
        assert stopped_at == (not waiting.any())


@pytest.mark.parametrize("settings", [{}, {"initial.map": np.eye(19, 30)}, {"h": 0}], ids=str)
def test_a_copied_lane_is_its_parent(settings):
    batch = running(lattice.load("rugumisa2012", {"habitat.size": (19, 30), "h": 0.5, **settings}))
    rng, stocks, parents = np.random.default_rng(1), batch.memory.stocks, np.arange(LANES)
    copies, kept = np.split(rng.permutation(LANES), [90])
    parents[copies] = rng.choice(kept, len(copies))
    states, counts, caught = batch.states(EVERY_LANE), batch.counts().copy(), stocks.caught.copy()
    batch.copy_lanes(parents)
    np.testing.assert_array_equal(batch.states(EVERY_LANE), states[parents])
    np.testing.assert_array_equal(batch.counts(), counts[..., parents])
    np.testing.assert_array_equal(stocks.caught, caught[:, parents])
    if stocks.states[0]:
        offsets = 2 ** np.arange(at.OFFSET_BITS) @ unpack(
            stocks.counters[0, at.OFFSET : at.CATCHES].reshape(-1, at.PLANE)
        )
        np.testing.assert_array_equal(stocks.base[0] + offsets, counts[1, 0, parents])


@njit
def run_clocks(stream, mean, table, attempts, due):
    for row in attempts:
        draw_attempts(stream, mean, table, row)
    mark_due(attempts[0], int(mean) - 100, bonds.BLOCK, due)


@pytest.mark.parametrize("mean", [0.3, 17.0, 6700.5, 2e6])
def test_each_lane_is_due_a_poisson_number_of_attempts(mean):
    attempts, due = np.zeros((200, LANES), np.int64), np.zeros((bonds.BLOCK + 1) * at.PLANE, np.uint64)
    run_clocks(new_stream(np.random.default_rng(1)), mean, PoissonTable.zeros(), attempts, due)
    law = stats.poisson(mean)
    uniform = law.cdf(attempts.ravel()) - law.pmf(attempts.ravel()) * np.random.default_rng(2).random(attempts.size)
    assert stats.kstest(uniform, "uniform").pvalue > FALSE_ALARM
    still_due = attempts[0] > int(mean) - 100 + np.arange(bonds.BLOCK)[:, None]
    np.testing.assert_array_equal(unpack(due.reshape(-1, at.PLANE))[1:], still_due)
