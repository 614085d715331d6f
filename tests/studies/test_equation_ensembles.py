"""Ensembles, sweeps and quotas of equations that have draws."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import lattice
from support import declare

# N = 100 + (r - h) t, so the stock is under 20 by time 10 if h > r + 8.
STOCK = """
species = ["N"]
[parameters]
r = 2
h = 1
[uncertain]
r = "uniform(r - 1, r + 1)"
[equations]
N = "r - h"
[initial]
N = 100
"""


@pytest.fixture
def model(tmp_path):
    return declare(tmp_path, STOCK)


def test_each_replica_follows_its_own_draw_wherever_it_runs(model, tmp_path):
    runs = lattice.simulate(model, 10, 5, 300, seed=1)
    drawn = runs.parameter_value.sel(parameter="r", drop=True)
    assert drawn.std("replica")[0] == pytest.approx(3**-0.5, rel=0.1)
    xr.testing.assert_allclose(runs.density.sel(species="N", drop=True), 100 + (drawn - 1) * runs.time)
    with ThreadPoolExecutor(1) as pool:
        lattice.simulate(model, 10, 5, 300, seed=1, executor=pool, checkpoint=tmp_path / "kept")
    xr.testing.assert_identical(lattice.simulate(model, 10, 5, 300, executor=pool, checkpoint=tmp_path / "kept"), runs)
    again = {name: runs.attrs[name] for name in ("time", "every", "replicas", "seed", "engine")}
    xr.testing.assert_identical(lattice.simulate(lattice.load(runs), **again), runs)


def test_the_points_of_a_sweep_see_the_same_draws(model):
    swept = lattice.sweep(model, {"h": [1, 22]}, 10, 5, 8, seed=1)
    xr.testing.assert_equal(swept.isel(h=0, drop=True), lattice.simulate(model, 10, 5, 8, seed=1))
    np.testing.assert_allclose(swept.collapse_time[1], 100 / (22 - swept.parameter_value[0, :, 0, 0]), rtol=1e-5)


@pytest.mark.parametrize("method", [None, "mean-field"])
def test_a_point_that_does_not_vary_a_parameter_records_its_constant(model, method):
    swept = lattice.sweep(model, {"varying.h": ["none", "h + time"]}, 2, replicas=1, method=method)
    assert swept.parameter_value.sel(parameter="h").squeeze().values.tolist() == [[1, 1, 1], [1, 2, 3]]


def test_the_safe_quota_against_its_exact_value(model):
    found = lattice.safe_quota(model, "h", 10, 0.1, seed=1, floor=20, every=10, replicas=64)
    assert abs(found.value - 9.2) < found.high - found.low < 0.1
    assert found.closures == {"mean-field": pytest.approx(10, rel=1e-5)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: lattice.simulate(model, engine="lanes"), "needs a lattice"),
        (lambda model: lattice.simulate(model, occupancy=True), "need a lattice"),
        (lambda model: lattice.simulate(model.replace({"uncertain": "none"})), "use `lattice solve`"),
        (lambda model: lattice.safe_quota(model), "name it with parameter: choose from r, h"),
        (lambda model: lattice.safe_quota(model.replace({"uncertain.h": "uniform(0, 1)"}), "h"), "does not read it"),
    ],
)
def test_what_does_not_apply_is_refused(model, call, message):
    with pytest.raises(lattice.ModelError, match=message):
        call(model)


def test_a_fitted_models_past_catches_make_way_for_the_quota(model):
    history = model.replace({"varying.h": {"times": [0, 10], "values": [1, 2]}})
    with pytest.raises(lattice.ModelError, match=r"the series varying\.h replaces it"):
        lattice.safe_quota(history, "h")
    fitted = history.replace({"uncertain.posterior": {"columns": ["r"], "rows": np.array([[1.0], [3.0]])}})
    with pytest.warns(UserWarning, match="past catches in varying.h are set aside"):
        found = lattice.safe_quota(fitted, "h", 10, 0.25, seed=1, floor=20, every=10, replicas=16)
    assert found.value == pytest.approx(9, rel=1e-3)  # where the worse of the two rows fails
