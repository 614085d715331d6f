"""Equilibria where equations are steep, flat, broken or conserved, and where the model varies."""

import numpy as np
import pytest

import lattice

STABLE, UNSTABLE = "stable node", "unstable node"


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("N*(1-N/1000) - 0.8*N*min(1, max(0, (N-600)/20))", {0: UNSTABLE, 25 / 0.041: STABLE}),
        ("N*(1-N/1000) - 0.8*N*min(1, max(0, (N-600)/1e-6))", {0: UNSTABLE, 600: STABLE}),
        ("0.5*N*(1-N/740) - 0.3*N/(1+exp(715-N))", {0: UNSTABLE, 712.290396: STABLE}),
        ("0.5*N*(1-N/500) - 0.3*N/(1+exp(715-N))", {0: UNSTABLE, 500: STABLE}),
        ("0.5*N*(1-N/2000) - 0.3*N*min(1,exp(N/0.5))", {0: UNSTABLE, 800: STABLE}),
        ("N*(1-N/1000) - 2*N/(1+exp((N-50)/1e-6))", {0: STABLE, 50: UNSTABLE, 1000: STABLE}),
        ("N*(1-N/1000)*(2*(N > 50) - 1)", {0: STABLE, 1000: STABLE}),
        ("1e300*N*(1-N/1000)", {0: UNSTABLE, 1000: STABLE}),
        ("N*(1-N/1e18)", {0: UNSTABLE, 1e18: STABLE}),
        ("sin(N) - 2*N/pi", {0: UNSTABLE, np.pi / 2: STABLE}),
        ("N*exp(-N)", {0: UNSTABLE}),
        ("-max(0, N)", {0: STABLE}),
        ("1/(1 + 1/N) - N/2", {0: UNSTABLE, 1: STABLE}),
        ("-1/(N - 0.2)", {}),
    ],
)
def test_one_species(equations, rate, expected):
    found = lattice.equilibria(equations({"N": rate}, {"N": 100}))
    assert [one.stability for one in found] == list(expected.values())
    assert [one.state.item() for one in found] == pytest.approx(list(expected), rel=1e-7)


def test_a_state_beside_an_enormous_slope_is_no_equilibrium(reactor):
    found = lattice.equilibria(reactor)
    assert [one.stability for one in found] == ["stable focus", "saddle", "unstable focus"]
    u, v = np.array([one.state for one in found]).T
    np.testing.assert_allclose([0.1 * (1 - u) * np.exp(v), 3 * v / 14], [u, u], rtol=1e-12)


def test_rates_twelve_orders_apart(equations):
    (only,) = lattice.equilibria(equations({"x": "1e9*(y - x)", "y": "1e-5*(2 - x)"}))
    assert only.stability == STABLE
    assert only.eigenvalues.real == pytest.approx([-1e-5, -1e9], rel=0.05)


def test_a_closed_population_keeps_its_size(equations):
    rates = {"S": "-0.3*S*I/1000+0.01*R", "I": "0.3*S*I/1000-0.1*I", "R": "0.1*I-0.01*R"}
    found = lattice.equilibria(equations(rates, {"S": 990, "I": 10, "R": 0}))
    np.testing.assert_allclose([one.state for one in found], [[1000, 0, 0], [1000 / 3, 2000 / 33, 20000 / 33]])
    assert [one.stable for one in found] == [False, True]
    result = found.to_dataset(1)
    assert result.notes == "S + I + R never changes, so it is held at its start value, 1000."
    np.testing.assert_allclose(result.path_density.sum("species"), 1000)


@pytest.mark.parametrize(
    ("rates", "start", "stable"),
    [
        ({"A": "C - A*B", "B": "C - A*B", "C": "A*B - C"}, [3, 2, 0], [3**0.5, 3**0.5 - 1, 3 - 3**0.5]),
        ({"x": "y/1e9 - x", "y": "1e9*x - y"}, [2, 0], [1, 1e9]),
        ({"x": "-x*y", "y": "-x*y"}, [2, 1], [1, 0]),
        ({"x": "y - x", "y": "0"}, [2, 1], [1, 1]),
    ],
)
def test_other_sums_that_never_change(equations, rates, start, stable):
    (only,) = lattice.equilibria(equations(rates, dict(zip(rates, start, strict=True))))
    assert only.stable
    np.testing.assert_allclose(only.state, stable)


def test_a_total_that_leaks_past_a_threshold_is_not_held(equations):
    found = lattice.equilibria(equations({"x": "y - x - max(0, x - 1e4)", "y": "x - y"}))
    assert (found.notes, [one.dimension for one in found]) == ((), [1])


def test_a_state_held_by_a_jump_is_explained(equations):
    with pytest.raises(lattice.SolverError, match=r"held at N = 600, .*equations\.N has a jump.*ramp"):
        lattice.equilibria(equations({"N": "N*(1-N/1000) - 0.8*N*(N > 600)"}))


@pytest.mark.parametrize("analyse", [lattice.equilibria, lambda model: lattice.bifurcations(model, "lambda", (0, 3))])
def test_a_varying_model_has_none_but_its_constant_one_has(analyse):
    seasonal = lattice.load("contact-process", {"varying.lambda": "lambda * (1 + sin(time))"})
    with pytest.raises(lattice.ModelError, match=r"keeps changing lambda.*varying=none"):
        analyse(seasonal)
    assert analyse(seasonal.replace({"varying": "none"})).notes == ()


def test_uncertain_values_are_taken_at_their_means():
    found = lattice.equilibria(lattice.load("contact-process", {"uncertain.lambda": "uniform(3, 5)"}))
    assert found[-1].state.sum() == pytest.approx(0.75)
    assert "at its mean" in found.notes[0]


@pytest.mark.parametrize("closure", ["mean-field", "patch", "pair", "block"])
def test_a_run_with_zones_ends_at_the_stable_equilibrium(closure):
    zone = {"map": np.arange(64).reshape(8, 8) < 24, "parameters": {"lambda": 5}}
    model = lattice.load("contact-process", {"habitat.size": 8, "zones.rich": zone})
    (stable,) = [one for one in lattice.equilibria(model, closure) if one.stable]
    np.testing.assert_allclose(stable.state, lattice.solve(model, 500, 500, closure).density[-1], rtol=1e-7)


def test_an_absurd_rate_is_refused_rather_than_said_to_have_no_stable_state(equations):
    for model in (equations({"N": "1 - 1e300*N"}), lattice.load("contact-process", {"lambda": 1e300})):
        with pytest.raises(lattice.SolverError, match="too close to 0"):
            lattice.equilibria(model)
