import itertools

import numpy as np
import pytest
import xarray as xr

import lattice


def test_first_absence_is_the_first_even_if_the_species_returns():
    density = xr.DataArray([[1, 0, 1, 0], [1, 1, 1, 1], [0, 0, 1, 1]], {"time": [0, 2, 4, 6]}, ("replica", "time"))
    np.testing.assert_array_equal(lattice.first_absence(density), [2, np.nan, 0])
    np.testing.assert_allclose(lattice.survival(density)["mean"], [2 / 3, 1 / 3, 1 / 3, 1 / 3])


def test_survival_of_independent_deaths():
    model = lattice.load("contact-process", {"lambda": 0, "habitat.size": 3})
    curve = lattice.survival(lattice.simulate(model, 4, replicas=4096, seed=1)).sel(patch="open", species="A")
    exact = 1 - (1 - np.exp(-curve.time)) ** 9
    assert (abs(curve["mean"] - exact) < curve.high - curve.low).all()
    assert (curve.high - curve.low).max() < 0.04


def frozen(start, settings):
    model = lattice.load("sir", {"initial.map": start, **settings})
    return lattice.simulate(model, 0, replicas=1, snapshots=[0])


@pytest.mark.parametrize(
    ("neighbourhood", "boundary", "alike"),
    [
        ("von-neumann", "periodic", 0),
        ("moore", "periodic", 1 / 2),
        ("moore", "closed", 30 / 68),
        ("all", "closed", 11 / 23),
    ],
)
def test_pairs_on_a_chessboard(neighbourhood, boundary, alike):
    board = np.indices((4, 6)).sum(axis=0) % 2
    runs = frozen(board, {"habitat.neighbourhood": neighbourhood, "habitat.boundary": boundary})
    pairs = lattice.pair_densities(runs).squeeze()
    np.testing.assert_allclose(pairs[:2, :2], np.array([[alike, 1 - alike], [1 - alike, alike]]) / 2)
    assert pairs.state.values.tolist() == ["empty", "S", "I", "R"]


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_correlation_equals_a_sum_over_all_pairs_of_sites(boundary):
    rng = np.random.default_rng(1)
    mask = rng.random((7, 10)) < 0.8
    start = rng.integers(0, 3, mask.shape) * mask
    field = (start == 1) - (start == 1).sum() / mask.sum()
    products = {distance: [] for distance in range(15)}
    for one, other in itertools.product(np.argwhere(mask), repeat=2):
        apart = abs(one - other)
        apart = np.minimum(apart, mask.shape - apart) if boundary == "periodic" else apart
        products[round(np.hypot(*apart))].append(field[*one] * field[*other])
    runs = frozen(start, {"habitat.mask": mask, "habitat.boundary": boundary})
    found = lattice.spatial_correlation(runs, max_distance=5).squeeze()
    np.testing.assert_allclose(found.sel(species="S"), [np.mean(products[d]) / np.mean(products[0]) for d in range(6)])
    assert found.sel(species="R").isnull().all()


def test_structure_of_some_replicas_can_be_summarised(small):
    runs = lattice.simulate(small, 30, replicas=512, seed=1, snapshots=[0, 30], snapshot_replicas=262)
    correlation = lattice.spatial_correlation(runs)
    assert correlation.batch.values.tolist() == [0] * 256 + [1] * 6
    assert correlation.design_effect == runs.design_effect
    near = lattice.summarize(correlation.sel(species="prey2", distance=1))
    assert abs(near["mean"][0]) < 4 * near.stderr[0]
    assert near["mean"][1] > 10 * near.stderr[1]


def test_no_snapshots_names_the_fix(small):
    with pytest.raises(lattice.ModelError, match=r"snapshots=\["):
        lattice.pair_densities(lattice.simulate(small, 1, replicas=1))
