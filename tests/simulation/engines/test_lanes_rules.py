"""What lanes draw for ranges, neighbour counts and exact starts. The master equations check the whole chain."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

import lattice
from lattice.model.rates import constant_rates
from lattice.simulation.engines.encoding import offset_table
from lattice.simulation.engines.lanes import LanesEngine
from lattice_kernels.bonds import BLOCK
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.attempts import draw_block
from support import FALSE_ALARM

LOPSIDED = {"rate": 1, "range": "gaussian(1.5)", "drift": [-1, 2]}


def contact(birth, habitat=(), initial=0.5, **rules):
    rules = {"A + empty -> A + A": birth, "A -> empty": 1, **rules}
    overrides = {f"habitat.{key}": value for key, value in dict(habitat).items()}
    return lattice.load({"species": ["A"], "rules": rules, "initial": {"A": initial}}, overrides)


@njit
def draw_blocks(state, blocks):
    for block in blocks:
        draw_block(state, BLOCK, BLOCK)
        for index in range(len(block)):
            block[index] = state.block[index]


def drawn(model, count):
    """A function that gives a row of so many blocks of attempts. The grid is never touched."""
    batch = LanesEngine(model).batch(np.random.default_rng(1))
    batch.set_rates(constant_rates(model))
    batch.plan()
    draw_blocks(batch.state, blocks := np.zeros((count, len(batch.state.block)), np.uint32))
    return batch.engine.rules.structure, lambda row: blocks[:, row : row + BLOCK].ravel().astype(int)


def shifted(habitat, first, offset):
    """The site at an offset, or -1."""
    row, column = np.divmod(first, habitat.shape[1]) + np.reshape(offset, (2, -1))
    site = np.ravel_multi_index((row, column), habitat.shape, "wrap")
    is_inside = habitat.periodic | (row >= 0) & (row < habitat.shape[0]) & (column >= 0) & (column < habitat.shape[1])
    return np.where(is_inside & (habitat.classes.ravel()[site] > 0), site, -1)


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("name", ["gaussian(3)", "exponential(2)", "box(2)", "disc(7)"])
def test_an_alias_table_holds_its_ranges_weights(name, boundary):
    model = contact({"rate": 1, "range": name, "drift": [1, -3]}, {"size": (9, 40), "boundary": boundary})
    habitat, reach = model.habitat, model.rules[0].range
    table, found, expected = offset_table(habitat, reach), {}, {}
    for threshold, *offsets in table.entries.view(np.int32).tolist():
        below = threshold % 2**32 / 2**32
        for (down, across), chance in (offsets[:2], below), (offsets[2:], 1 - below):
            found[down // 40, across] = found.get((down // 40, across), 0) + chance * table.share / len(table.entries)
    for offset, weight in zip(reach.offsets, reach.weights, strict=True):
        offset = tuple(offset % habitat.shape if habitat.periodic else offset)
        if any(offset) and (np.abs(offset) < habitat.shape).all():
            expected[offset] = expected.get(offset, 0) + weight
    assert found == pytest.approx(expected, abs=2**-32)


@pytest.mark.parametrize("habitat", [{"size": (3, 5)}, {"size": (4, 3), "boundary": "closed"}, {"mask": np.tri(4)}])
@pytest.mark.parametrize("birth", [1, LOPSIDED, {"rate": 1, "range": "all"}], ids=["forward", "lopsided", "all"])
def test_each_pair_of_sites_is_attempted_as_often_as_its_weight(birth, habitat):
    model = contact(birth, habitat)
    (structure, row), habitat, reach = drawn(model, 400), model.habitat, model.range_of(model.rules[0])
    sites, size = np.flatnonzero(habitat.classes), habitat.classes.size
    expected = np.zeros((size, size + 1))
    if reach.is_all:
        expected[np.ix_(sites, sites)] = 1 / (len(sites) - 1)
    elif birth == 1:
        for step in habitat.steps:
            expected[sites, shifted(habitat, sites, step)] += 1 / len(habitat.steps)
    else:
        for offset, weight in zip(reach.offsets, reach.weights / offset_table(habitat, reach).share, strict=True):
            expected[sites, shifted(habitat, sites, offset)] += weight
    first, second = row(at.FIRST + at.SITE), row(at.PARTNERS + at.SITE)
    expected = expected[:, :size] * (1 - np.eye(size)) * len(first) / len(sites)
    seen = np.bincount(first * size + second, minlength=size**2).reshape(size, size) * (1 - np.eye(size))
    tails = np.minimum(stats.poisson.cdf(seen, expected), stats.poisson.sf(seen - 1, expected))
    assert tails.min() > FALSE_ALARM / 2 / size**2
    if structure.has_edges and not reach.is_all:
        np.testing.assert_array_equal(row(at.PARTNERS + at.IS_PRESENT) > 0, first != second)


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("size", [(5, 5), (5, 64), (7, 255), (1001, 6), (5, 100_003), (1501, 1500)])
def test_the_counted_sites_are_the_first_ones_neighbours(size, boundary):
    model = contact("near(empty)", {"size": size, "boundary": boundary, "neighbourhood": "disc(2)"})
    structure, row = drawn(model, 100)
    for rows, offset in zip(structure.neighbour_rows, model.habitat.range.offsets, strict=True):
        expected = shifted(model.habitat, row(at.FIRST + at.SITE), offset)
        np.testing.assert_array_equal(row(rows + at.PLACE) // at.PLANE, np.where(expected < 0, np.prod(size), expected))


def test_levels_and_digits_are_drawn_with_halving_chances():
    model = lattice.load("rugumisa2012", {"habitat.size": 16})
    structure, row = drawn(model, 400)
    levels = row(at.FIRST + at.RESIDUAL_AT) // structure.level_bytes
    from_top = at.OFFSET_BITS - row(at.DIGIT_AT) // at.PLANE_BYTES
    for found, last in (levels, 10), (from_top, at.OFFSET_BITS):
        chances = 0.5 ** np.minimum(np.arange(last + 1) + 1, last)
        assert stats.chisquare(np.bincount(np.minimum(found, last)), chances * len(found)).pvalue > FALSE_ALARM


def test_a_huge_grids_circuits_make_the_same_attempts(monkeypatch):
    def run():
        model = contact("4 * near(A)", {"size": (9, 12)})
        return lattice.simulate(model, 1, replicas=8, seed=1, engine="lanes").density

    usual = run()
    monkeypatch.setattr("lattice.simulation.engines.lanes.rules._HUGE_LONGS", 0)
    monkeypatch.setattr("lattice.simulation.engines.lanes.rules._AHEAD_BY_PLANES", {0: 24})
    np.testing.assert_array_equal(run(), usual)


def test_too_many_ranges_are_refused():
    births = [{"rate": 0.1, "range": f"gaussian({1 + n / 10})"} for n in range(at.MOST_PARTNERS + 1)]
    with pytest.raises(lattice.ModelError, match=r"31 different ranges.*scalar"):
        lattice.simulate(contact(births), 1, engine="lanes")


def test_a_lattice_without_neighbours_to_count_is_frozen():
    rules = {"empty -> A": "near(A)^2", "A -> empty": 1}
    model = lattice.load({"species": ["A"], "rules": rules, "initial": {"A": 0.5}, "habitat": {"size": 8}})
    runs = lattice.simulate(model, 1e12, 1e11, 8, seed=1, engine="lanes")
    assert not runs.density[:, -1].any()


def test_every_lane_starts_with_its_own_draw_of_an_exact_count():
    initial = {"S": 0.5, "I": {"count": 1, "place": "centre"}, "R": {"count": 7}}
    model = lattice.load({"species": [*"SIR"], "rules": {"I -> R": 1}, "initial": initial, "habitat": {"size": [5, 9]}})
    batch = LanesEngine(model).batch(np.random.default_rng(1))
    list(batch.populate(np.array([model.initial])))
    states = batch.states(range(at.LANES))
    assert (batch.counts().sum(axis=0)[1:] == [[1], [7]]).all()
    assert (states[:, 22] == 2).all()
    assert stats.chisquare(np.delete((states == 3).sum(axis=0), 22)).pvalue > FALSE_ALARM
    assert stats.binomtest((states == 1).sum(), 37 * at.LANES, model.initial[0] * 45 / 37).pvalue > FALSE_ALARM
