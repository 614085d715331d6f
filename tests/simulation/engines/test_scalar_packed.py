"""Four sites to a byte give the same chain as one."""

from copy import deepcopy

import numpy as np
import pytest

import lattice
from lattice.model.rates import constant_rates
from lattice.simulation.engines.protocol import new_records
from lattice.simulation.engines.scalar import ScalarEngine, batch
from lattice.simulation.engines.scalar.tables import time_at_quota
from lattice_kernels.scalar.alias import FISHED
from support import worst_gap

ROWS, COLUMNS = np.indices((37, 53))
LAKE = {
    "habitat.mask": np.hypot((ROWS - 18) / 17, (COLUMNS - 26) / 25) < 1,
    "habitat.layout": "scattered",
    "zones.north": {"map": ROWS < 12, "parameters": {"r": 0.8, "max_effort": 0.05}},
}
STRIP = {"habitat.size": (53, 37), "habitat.reserve": np.indices((53, 37))[0] < 25}
QUOTAS = {"h": 0.01, "h2": 0.005}


def simulate(model, seed):
    return lattice.simulate(model, 6, 3, 300, seed=seed, engine="scalar", workers=1)


@pytest.mark.parametrize("settings", [LAKE | QUOTAS, {"habitat.size": (37, 53), "h": 0}], ids=["a lake", "a torus"])
def test_the_law_is_that_of_bytes(monkeypatch, settings):
    model = lattice.load("rugumisa2012", settings)
    right, wrong = simulate(model, 1), simulate(model.replace({"s": 1.15 * model.parameters["s"]}), 1)
    monkeypatch.setattr(batch, "FEWEST_SITES_TO_PACK", 0)
    packed = simulate(model, 2)

    def gap(runs, name):
        return worst_gap(packed[name], runs[name].mean("replica"), runs[name].std("replica").values, 300)

    assert gap(right, "density") < 1 < gap(wrong, "density")
    assert gap(right, "catch") < 1


@pytest.mark.parametrize("settings", [LAKE, STRIP], ids=["scattered", "whole groups"])
def test_the_stocks_and_counts_are_those_of_the_grid(monkeypatch, settings):
    monkeypatch.setattr(batch, "FEWEST_SITES_TO_PACK", 0)
    monkeypatch.setattr(batch, "time_at_quota", lambda *_: 0)
    model = lattice.load("rugumisa2012", settings | QUOTAS)
    replica, records = ScalarEngine(model).batch(np.random.default_rng(3)), new_records(model, np.array([5.0]), 1)
    list(replica.populate(np.array([model.initial])))
    replica.set_rates(constant_rates(model))
    assert replica.advance(records, 0, 5) == 1
    assert replica._packed is not None
    states, classes = replica.states(range(1))[0], model.habitat.classes.ravel()
    for state in (1, 2):
        assert replica.state.stocks[FISHED + state] == (replica.state.grid == FISHED + state).sum()
    expected = [np.bincount(states[classes == code], minlength=4)[1:] for code in range(1, classes.max() + 1)]
    np.testing.assert_array_equal(records.counts[0, ..., 0], expected)


def test_a_stock_is_followed_again_before_its_quota_fails(monkeypatch):
    """Under a quota Q the stock falls in a line to Q / E, and then decays at the rate E."""
    monkeypatch.setattr(batch, "FEWEST_SITES_TO_PACK", 0)
    harvest = {"A": {"quota": 0.25, "max_effort": 0.5}}
    tables = {"species": ["A"], "rules": {"swap": 4}, "harvest": harvest, "initial": {"A": 1}, "habitat": {"size": 128}}
    model = lattice.load(tables)
    rules = ScalarEngine(model).table_encoder.encode(constant_rates(model))
    assert time_at_quota(rules, np.array([128**2 // 2]), 128**2) == 0 < time_at_quota(rules, np.array([128**2]), 128**2)
    left = lattice.simulate(model, 4, 4, 40, seed=1, engine="scalar", workers=1).density[:, -1, :, 0].sum("patch")
    assert worst_gap(left, 0.5 / np.e, float(left.std())) < 1 < worst_gap(left, 0.47 / np.e, float(left.std()))


def test_a_packed_replica_goes_on_from_a_save(monkeypatch):
    monkeypatch.setattr(batch, "FEWEST_SITES_TO_PACK", 0)
    model = lattice.load("rugumisa2012", STRIP | QUOTAS)
    engine, rates, records = ScalarEngine(model), constant_rates(model), new_records(model, np.array([1.0, 2.0]), 1)
    original = engine.batch(np.random.default_rng(4))
    list(original.populate(np.array([model.initial])))
    original.set_rates(rates)
    original.advance(records, 0, 1)
    resumed = engine.batch(deepcopy(original.rng))
    resumed.restore(original.save(), rates)
    for replica in (original, resumed):
        replica.advance(records, 1, 2)
    np.testing.assert_array_equal(resumed.states(range(1)), original.states(range(1)))
