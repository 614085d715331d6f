"""Trajectories of equation models: reference values and hard cases."""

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


def test_names_that_algebra_systems_reserve_are_ordinary(equations):
    model = equations(
        {"N": "-(E + e + gamma + lambda + I)^2 * N", "S": "0"}, E=1, e=-2, gamma=3, I=0.5, **{"lambda": -1}
    )
    assert lattice.solve(model, time=1).density[-1].values == pytest.approx([0.5 * np.exp(-2.25), 0.5])


@pytest.mark.parametrize("rate", ["x^2", "1000*x", "1/(x - 0.5)", "-1/(x - 0.2)", "sqrt(x - 1)", "x/0", "9^9^9^9"])
def test_a_solution_that_does_not_exist_is_an_error(equations, rate):
    with pytest.raises(lattice.SolverError):
        lattice.solve(equations({"x": rate}))


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        ("0.5*N*(1-N/740) - 0.3*N/(1+exp(715-N))", 712.290396),
        ("0.5*N*(1-N/2000) - 0.3*N*min(1,exp(N/0.5))", 800),
        ("N*(1-N/1000) - 0.8*N*min(1, max(0, (N-600)/1e-6))", 600),
        ("N*(1-N/1000) - 0.8*N*(N > 600)", 600),
        ("N*(1-N/1000) - 100*floor(N/200)", 600),
        ("N*(1-N/1000) - 50*(N > 600)", 500 + np.sqrt(200_000)),
    ],
)
def test_a_harvest_rule_acts_as_typed(equations, rate, end):
    assert lattice.solve(equations({"N": rate}, {"N": 100})).density[-1, 0] == pytest.approx(end, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "total"), [("mod(t, 50) > 49.5", 2), ("10 < t <= 10.5", 0.5), ("cos(pi*t)^2", 110), ("floor(t/100)", 140)]
)
def test_no_season_is_stepped_over(equations, rate, total):
    result = lattice.solve(equations({"x": rate, "t": "1"}, {"x": 0, "t": 0}), time=220, every=220)
    assert result.density[-1, 0] == pytest.approx(total, rel=1e-8)


def test_a_long_chain_of_terms(declare):
    terms = {f"a{k}": f"0.5*a{k - 1} + 1" if k else "N" for k in range(600)}
    model = declare(species=["N"], terms=terms, equations={"N": "a599 - N"}, initial={"N": 1})
    assert lattice.solve(model, time=0.1).density[-1, 0] == pytest.approx(2 - np.exp(-0.1))


def test_an_absurd_rate_is_refused(equations):
    with pytest.raises(lattice.SolverError, match="changes too fast"):
        lattice.solve(equations({"N": "1e300*N*(1 - N)"}))
