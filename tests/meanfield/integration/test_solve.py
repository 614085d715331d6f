"""Trajectories: reference values, hard cases, and bad input."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lattice
from lattice.meanfield.integration.solve import solve_at


def test_reference_trajectories(reading):
    model, expected = reading
    for run in [expected, *expected["experiments"]]:
        density = solve_at(model.replace(run.get("overrides", {})), run["t"]).density
        # Wholly relative, so that the dips to 1e-25 count.
        np.testing.assert_allclose(density, run["state"], rtol=1e-7, atol=1e-290)


def test_the_layout_of_results():
    result = lattice.solve(lattice.load("rugumisa2012"), time=2.5)
    assert result.density.dims == ("time", "patch", "species")
    assert result.time.values.tolist() == [0, 1, 2, 2.5]
    assert result.patch.values.tolist() == ["reserve", "open"]
    assert (result.kind, result.method, result.every) == ("solution", "mean-field", 1)
    assert lattice.load(result) == lattice.load("rugumisa2012")
    assert lattice.solve(lattice.load("wasike2024"), time=0).density.values.tolist() == [[100, 100, 100]]


@pytest.mark.parametrize(("h", "when"), [(0.01, 56.878), (0.025, 12.095)])
def test_a_quota_without_a_limit_collapses(h, when):
    result = lattice.solve(lattice.load("rugumisa2012-ode", {"h": h}))
    assert result.collapse_time == pytest.approx(when, abs=5e-4)
    assert (result.density.isnull().all("species") == (result.time > when)).all()
    assert result.density.min() >= 0


@pytest.mark.parametrize(
    ("start", "safe", "unsafe"),
    [
        ({}, 0.0060334, 0.0060336),
        ({"initial.y": 0, "initial.y1": 0}, 0.0564, 0.0566),
    ],
)
def test_thresholds_of_collapse(start, safe, unsafe):
    model = lattice.load("rugumisa2012-ode", start)
    times = [lattice.solve(model.replace({"h": h}), 3000, 3000).collapse_time for h in (safe, unsafe)]
    assert np.isnan(times[0])
    assert np.isfinite(times[1])


def test_collapse_times_are_exact(equations):
    assert lattice.solve(equations({"x": "-x - 1"})).collapse_time == pytest.approx(np.log(1.5), rel=1e-9)
    at_once = lattice.solve(equations({"x": "-1"}, {"x": 0}), time=2)
    np.testing.assert_array_equal(at_once.density[:, 0], [0, np.nan, np.nan])


@pytest.mark.parametrize("rate", ["-sqrt(x)", "-min(1, 50*x)", "1 - y - x", "x*log(0.001/x)"])
def test_dying_out_is_no_collapse(equations, rate):
    result = lattice.solve(equations({"x": rate, "y": "1 - y"}))
    assert np.isnan(result.collapse_time)
    assert result.density.min() >= 0
    assert result.density[-1, 0] < 0.0011


@pytest.mark.parametrize("method", ["mean-field", "patch", "pair"])
def test_catch_is_the_quota_until_the_shortfall(method):
    model = lattice.load("rugumisa2012", {"h": 0.025})
    result = lattice.solve(model, time=30, method=method).sel(species="prey1")
    shortfall = float(result.shortfall_time)
    met = result.time < shortfall
    np.testing.assert_allclose(result.catch[met], 0.025 * result.time[met], rtol=1e-9)
    assert (result.catch[~met] < 0.025 * result.time[~met]).all()
    assert np.isnan(result.collapse_time)
    stock = solve_at(model, [shortfall], method).density.sel(species="prey1", patch="open")
    assert stock.item() == pytest.approx(0.025, rel=1e-6)


def test_shortfall_without_a_stock():
    for overrides in ({"habitat.reserve": 1}, {"initial.prey1": 0}):
        result = lattice.solve(lattice.load("rugumisa2012", overrides), time=1)
        np.testing.assert_array_equal(result.shortfall_time, [0, np.nan, np.nan])
        assert not result.catch.any()


def test_a_stiff_system(equations):
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}

    def robertson(_, x):
        slow, back, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return back - slow, slow - back - fast, fast

    expected = solve_ivp(robertson, (0, 1e4), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-16).y[:, -1]
    result = lattice.solve(equations(rates, {"a": 1}), time=1e4, every=1e4)
    np.testing.assert_allclose(result.density[-1], expected, rtol=1e-7)


def test_a_dip_far_below_the_smallest_float_grows_back(equations):
    result = lattice.solve(equations({"x": "(t - 50)*x", "t": "1"}, {"x": 1}), time=100, every=50)
    assert result.density.sel(species="x").values == pytest.approx([1, 0, 1], rel=1e-7)


def test_a_tiny_population_keeps_its_digits_in_an_exponential(pp2):
    result = lattice.solve(pp2.replace({"p": 1, "initial.u": 1e-30, "initial.v": 0}), time=1)
    assert result.density[-1, 0] / 1e-30 == pytest.approx(np.exp(-2), rel=1e-9)


def test_ratio_dependence_at_the_origin(equations):
    eaten = "ratio_dependent(N, P, 2, 1) * P"
    model = equations({"N": f"N*(1 - N) - {eaten}", "P": f"{eaten} - P", "S": f"{eaten} - S"}, {"S": 1})
    np.testing.assert_allclose(lattice.solve(model, time=1).density[-1], [0, 0, np.exp(-1)], rtol=1e-9)


def test_names_that_sympy_knows_are_ordinary(equations):
    model = equations(
        {"N": "-(E + e + gamma + lambda + I)^2 * N", "S": "0"}, E=1, e=-2, gamma=3, I=0.5, **{"lambda": -1}
    )
    assert lattice.solve(model, time=1).density[-1].values == pytest.approx([0.5 * np.exp(-2.25), 0.5])


@pytest.mark.parametrize("rate", ["x^2", "1000*x", "1/(x - 0.5)", "-1/(x - 0.2)", "sqrt(x - 1)", "x/0", "9^9^9^9"])
def test_a_solution_that_does_not_exist_is_an_error(equations, rate):
    with pytest.raises(lattice.SolverError):
        lattice.solve(equations({"x": rate}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lattice.solve(lattice.load("sir"), method="pairs"), "did you mean 'pair'"),
        (lambda: lattice.solve(lattice.load("tirfe2023"), method="pair"), "is an equation model"),
        (lambda: lattice.solve(lattice.load("sir"), time=-1), "time = -1"),
        (lambda: lattice.solve("sir"), "lattice.load"),
        (lambda: solve_at(lattice.load("sir"), [2, 1]), "rising"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lattice.ModelError, match=message):
        call()


def test_a_lattice_model_needs_no_sympy():
    script = "import sys, lattice; lattice.solve(lattice.load('sir')); print('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
