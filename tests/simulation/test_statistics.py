"""`summarize`, on numbers whose law is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import lattice


def batched(values, size=64, **coords):
    return xr.DataArray(
        values,
        dims=("replica", "trial"),
        coords={"batch": ("replica", np.arange(len(values)) // size), **coords},
    )


def correlated(batches, correlation, trials=4000):
    rng = np.random.default_rng(1)
    shared = np.repeat(rng.normal(size=(batches, trials)), 64, axis=0)
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shared.shape)


def coverage(summary, truth=0):
    return float(((summary.low <= truth) & (truth <= summary.high)).mean())


def test_independent_replicas_get_students_interval():
    values = np.random.default_rng(1).normal(size=(9, 1))
    summary = lattice.summarize(batched(values, size=1)).squeeze()
    expected = stats.t.interval(0.95, 8, values.mean(), stats.sem(values.ravel()))
    np.testing.assert_allclose([summary.low, summary.high, summary.sd], [*expected, values.std(ddof=1)])
    assert summary.effective_replicas == 9


@pytest.mark.parametrize("batches", [2, 4, 16])
def test_correlated_batches_widen_the_interval(batches):
    values = correlated(batches, 0.2)
    assert 0.93 < coverage(lattice.summarize(batched(values))) < 0.98
    assert coverage(lattice.summarize(batched(values, size=1))) < 0.5


def test_one_batch_goes_by_the_stored_design_effect():
    summary = lattice.summarize(batched(correlated(1, 1 / 63), design_effect=2.0))
    assert 0.93 < coverage(summary) < 0.97
    np.testing.assert_allclose(summary.effective_replicas, 32)
    assert lattice.summarize(batched(correlated(1, 0, trials=1))).stderr.isnull().all()


def test_batches_that_contradict_the_stored_design_effect_overrule_it():
    assert coverage(lattice.summarize(batched(correlated(16, 0.2), design_effect=1.08))) > 0.93


def test_a_probability_of_zero_is_not_certain():
    summary = lattice.summarize(batched(np.zeros((100, 1), bool), size=1)).squeeze()
    assert (summary.low, summary["mean"]) == (0, 0)
    assert summary.high == pytest.approx(stats.binomtest(0, 100).proportion_ci(method="wilson").high)


def test_equal_values_have_no_spread_and_one_value_has_an_unknown_one():
    equal = lattice.summarize(batched(np.full((128, 1), 0.1), design_effect=1.08)).squeeze()
    assert (equal.sd, equal.stderr, equal.sd_high) == (0, 0, 0)
    single = lattice.summarize(batched(np.full((1, 1), 0.1))).squeeze()
    assert single["mean"] == 0.1
    assert np.isnan([single.sd, single.low, single.high]).all()


def test_an_array_without_replicas_is_refused(small):
    with pytest.raises(lattice.ModelError, match="replica dimension"):
        lattice.summarize(lattice.solve(small, 1).density)
