"""Trial attempts measure the rates of change that the rules imply, and change nothing."""

import numpy as np
import pytest

import lattice
from lattice.model.rates import constant_rates
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.lanes.correlation_history import splits_of
from lattice_kernels.lanes.layout import CATCHES
from lattice_kernels.lanes.trials import OWN, make_trials, new_trials

SETTINGS = {"lambda": 3, "habitat.size": 30, "habitat.reserve": 0.8, "initial.A": 0.5}


@pytest.fixture(params=[{"effort": 2}, {"quota": 0.2, "max_effort": 20}], ids=["effort", "quota"])
def started(request):
    """Either harvest takes 180 in unit time. With so small a stock, the quota's squeeze leaves many catches open."""
    model = lattice.load("contact-process", SETTINGS | {"harvest.A": request.param})
    engine = LanesEngine(model)
    batch = engine.batch(np.random.default_rng(1))
    list(batch.populate(np.array([model.initial])))
    batch.set_rates(constant_rates(model))
    batch.plan()
    return batch, new_trials(engine.geometry.classes, splits_of(model.habitat), 1)


def rates_of_change(batch, trials):
    state, _, stocks, targets, _ = batch.memory
    weight = sum(make_trials(state, stocks, targets, trials, 20_000, 200_000) for _ in range(2))
    per_time = state.clock.attempt_rate / weight / 256
    return trials.drift[0] * per_time, np.diag(trials.moments[OWN, 0]) * per_time


def test_trials_find_each_counts_drift_and_noise(started):
    """At half density, a site has births at 3 / 4, deaths at 1 / 2 and, if it is open, catches at 1."""
    drift, noise = rates_of_change(*started)
    np.testing.assert_allclose(drift, [720 * 0.25, 180 * -0.75, 180], rtol=0.03)
    np.testing.assert_allclose(noise, [720 * 1.25, 180 * 2.25, 180], rtol=0.03)


def test_trials_leave_the_batch_as_it_was(started):
    batch, trials = started

    def lasting():
        state, _, stocks, _, _ = batch.memory
        return [array.copy() for array in (state.grid, stocks.base, stocks.caught, stocks.counters[:, :CATCHES])]

    before = lasting()
    rates_of_change(batch, trials)
    for after, array in zip(lasting(), before, strict=True):
        np.testing.assert_array_equal(after, array)
