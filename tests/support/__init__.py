"""Helpers that several test files share."""

from pathlib import Path

import numpy as np
from scipy import stats

import lattice

DATA = Path(__file__).parents[1] / "data"
FAST_ENGINES = ("lanes", "scalar")

FALSE_ALARM = 1e-4  # for one test, however many values it compares


def tolerance(comparisons):
    """In standard errors."""
    return stats.norm.isf(FALSE_ALARM / 2 / comparisons)


def declare(folder, text, overrides=None):
    path = folder / "model.toml"
    path.write_text(text, encoding="utf-8")
    return lattice.load(path, overrides)


def worst_gap(samples, mean, sd, reference_replicas=None):
    """The largest error of the samples' means and variances, as a multiple of what chance allows."""
    mean, variance, count = np.asarray(mean), np.square(sd), len(samples)
    share = 1 / np.asarray(lattice.summarize(samples).effective_replicas) + 1 / (reference_replicas or np.inf)
    squares = (samples.values - mean) ** 2
    # Counts are whole, so where events are rare a single one must not look like many standard errors.
    gaps = np.diff(np.unique(samples.values))
    grain = (gaps[gaps > 1e-12].min(initial=1) if len(gaps) else 0) / count
    mean_error = np.sqrt(variance * share) + grain + 1e-9
    variance_error = np.sqrt(np.maximum(squares.var(axis=0), variance**2) * share) + grain**2 * count + 1e-9
    mean_scores = abs(samples.values.mean(axis=0) - mean) / mean_error
    variance_scores = abs(squares.mean(axis=0) - variance) / variance_error
    return max(mean_scores.max(), variance_scores.max()) / tolerance(2 * mean.size)
