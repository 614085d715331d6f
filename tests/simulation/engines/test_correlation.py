"""The stored design effects, against the spread between independent batches and against known values."""

import numpy as np
import pytest

import lattice
from lattice.simulation.engines.lanes import correlation_history
from lattice.simulation.engines.lanes.batch import LanesBatch

STRIP = {"lambda": 4, "habitat.size": 20, "habitat.reserve": 0.9, "harvest.A": {"effort": 2}}
CYCLES = {"habitat.size": 20, "habitat.neighbourhood": "all", "beta": 4, "r": 0.5, "kappa": 0.5, "h": 0.002}
BATCHES = 100


def stated_over_true(values):
    """The variance of a batch's mean that the first batch alone states, over that which the batches show."""
    stated = float(lattice.summarize(values[:256]).stderr) ** 2
    return stated / values.values.reshape(BATCHES, 256).mean(axis=1).var(ddof=1)


@pytest.mark.parametrize(
    ("name", "overrides", "time", "choose"),
    [
        ("contact-process", STRIP, 10, lambda end: end.catch[:, 0]),
        ("contact-process", STRIP, 10, lambda end: end.density.sum("patch")[:, 0]),
        ("predator-prey", CYCLES, 5, lambda end: end.density.sel(patch="reserve", species="predator")),
    ],
    ids=["catch from a narrow strip", "the total beside it", "oscillating predators"],
)
def test_one_batch_states_the_variance_of_its_mean(name, overrides, time, choose):
    """The batches' own variance is good to 14%. Independence would give 0.3 for the catch, 0.45 for the predators."""
    runs = lattice.simulate(lattice.load(name, overrides), time, time, 256 * BATCHES, seed=1, engine="lanes")
    assert 0.65 < stated_over_true(choose(runs.isel(time=-1))) < 1.8


def test_a_patch_inherits_the_shared_number_of_its_attempts():
    """Deaths alone, from a full lattice: all lanes lose more in the patch where more attempts happen to fall."""
    model = lattice.load("contact-process", {"lambda": 0, "habitat.size": 64, "habitat.reserve": 0.5})
    runs = lattice.simulate(model, 0.01, 0.01, 256 * BATCHES, seed=1, engine="lanes").isel(time=-1)
    assert 0.65 < stated_over_true(runs.density[:, 1, 0]) < 1.8


def test_readings_do_not_pile_up(monkeypatch):
    sizes, correlation = [], LanesBatch.correlation

    def measured(batch, times):
        sizes.append(sum(array.nbytes for array in batch.save().values()))
        return correlation(batch, times)

    monkeypatch.setattr(correlation_history, "MOST_READINGS", 6)
    monkeypatch.setattr(LanesBatch, "correlation", measured)
    model = lattice.load("contact-process", STRIP)
    for time in (50, 500):
        lattice.simulate(model, time, time, seed=1, engine="lanes")
    assert sizes[-1] <= 1.1 * sizes[-2]


def test_independent_replicas_have_no_design_effect(small):
    runs = lattice.simulate(small, 2, replicas=3, engine="scalar")
    for name in ("design_effect", "species_design_effect", "catch_design_effect", "patch_design_effect"):
        np.testing.assert_array_equal(runs[name], 1)


def test_a_later_reading_counts_for_its_share_of_the_variance():
    """One count's variance stays level, one's grows, and one's falls a hundredfold."""
    correlations, variances = np.array([[[0.0] * 3], [[0.1] * 3]]), np.array([[[4.0, 0, 400]], [[4, 4, 4]]])
    found = correlation_history._between_readings(np.array([2.0, 3, 4]), np.array([2.0, 4]), correlations, variances)
    np.testing.assert_allclose(found[:, 0], [[0, 0, 0], [0.05, 0.05, 0.005], [0.1, 0.1, 0.1]])


def test_readings_follow_a_collapse(monkeypatch):
    """The open stock falls from 150 to one or two, and its correlation changes with it."""
    stocks, correlation = [], LanesBatch.correlation

    def measured(batch, times):
        stocks[:] = batch.save()["readings counts"][:, 1, 1, 0].mean(axis=1)
        return correlation(batch, times)

    monkeypatch.setattr(LanesBatch, "correlation", measured)
    lattice.simulate(lattice.load("rugumisa2012", {"habitat.size": 32, "h": 0.025}), 20, 2, seed=1, engine="lanes")
    assert stocks[-1] < 3
    assert np.divide(stocks[:-1], stocks[1:]).max() < 8
