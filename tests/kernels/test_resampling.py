"""Resampling keeps every member's weight on average, and every bin's exactly."""

import numpy as np
import pytest

from lattice_kernels.randomness import new_stream
from lattice_kernels.resampling import Ensemble, resample

COUNTS = np.arange(256, dtype=np.int32) // 2  # the first two have died out
WEIGHTS = np.exp(-0.05 * (np.arange(256) - 200.0) ** 2 / 100)
WEIGHTS /= WEIGHTS.sum()
LEVELS = np.arange(128, dtype=np.int16) // 4


def resampled(seed, is_even=False):
    """Each level of the count is e times as important as the next."""
    ensemble = Ensemble(
        WEIGHTS.copy(),
        *np.zeros((2, 256), np.int64),
        new_stream(np.random.default_rng(seed)),
        np.ones(1, bool),
        LEVELS,
        np.maximum(25.0 - np.arange(32), 0).repeat(32),
        is_even,
        *map(np.zeros, (128, 32 * 32, 1)),
    )
    return ensemble, resample(ensemble, COUNTS.reshape(1, 1, -1), COUNTS.astype(np.int64), np.zeros((2, 256), np.int32))


def test_the_weight_that_died_is_returned_and_the_rest_is_scaled_up():
    ensemble, lost = resampled(1)
    assert lost == pytest.approx(WEIGHTS[:2].sum())
    assert ensemble.weights.sum() == pytest.approx(1)
    assert ensemble.parents.min() >= 2


def test_a_parent_stays_in_its_place():
    parents = resampled(1)[0].parents
    np.testing.assert_array_equal(parents[parents], parents)


def test_each_member_keeps_its_weight_on_average():
    kept, copy_weights = [], np.zeros(256)
    for found, _ in map(resampled, range(2000)):
        kept.append(np.bincount(found.parents, found.weights, 256))
        copy_weights[found.parents] = found.weights
    # A member gets the whole number of copies below its due, or the one above.
    chances = (WEIGHTS[2:] / copy_weights[2:]) % 1
    errors = copy_weights[2:] * np.sqrt(chances * (1 - chances) / len(kept)) + 1e-6 * WEIGHTS[2:]
    assert (abs(np.mean(kept, axis=0) - WEIGHTS)[2:] < 4.5 * errors).all()


@pytest.mark.parametrize("is_even", [False, True])
def test_bins_share_the_members_by_weight_times_importance_or_evenly(is_even):
    ensemble, _ = resampled(1, is_even)
    levels = LEVELS[COUNTS[ensemble.parents]]
    shares, held = np.bincount(levels)[:24], np.bincount(levels, ensemble.weights)[:24]  # those below the mean
    needs = np.ones(24) if is_even else held * np.exp(-np.arange(24.0))
    np.testing.assert_allclose(shares - 1, needs / needs.sum() * (shares - 1).sum(), atol=1.5)
