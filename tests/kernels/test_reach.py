"""The reach of every lane, against plain NumPy."""

import numpy as np
import pytest

from lattice_kernels.reach import count_reach


@pytest.mark.parametrize("sites", [1, 15, 16, 300])
def test_it_counts_the_rows_that_list_a_watched_state(sites):
    rng = np.random.default_rng(1)
    states = rng.integers(1, 4, (sites, 256)) * (rng.random((sites, 256)) < np.linspace(0, 1, 256))
    grid = np.packbits(states[:, None] >> np.arange(2)[:, None] & 1, axis=-1, bitorder="little").view(np.uint64)
    surroundings = rng.integers(sites, size=(sites, 5), dtype=np.uint32)
    expected = np.isin(states, [1, 3])[surroundings].any(axis=1).sum(axis=0)
    np.testing.assert_array_equal(count_reach(grid, np.array([1, 3]), surroundings), expected)
