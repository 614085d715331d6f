"""Equilibria: reference values, families, degenerate roots and the closures."""

import numpy as np
import pytest

import lattice
from lattice.meanfield.integration.solve import solve_at


def at(found, state, **tolerance):
    """The one equilibrium whose totals, or first variables, are `state`."""
    totals = [one.state.sum("patch") if "patch" in one.state.dims else one.state for one in found]
    (match,) = [
        one for one, total in zip(found, totals, strict=True) if np.allclose(total[: len(state)], state, **tolerance)
    ]
    return match


def test_reference_equilibria(reading):
    model, expected = reading
    for run in [expected, *expected["experiments"][:1]]:
        found = lattice.equilibria(model.replace(run.get("overrides", {})))
        assert len(found) == len(run["equilibria"])
        for known in run["equilibria"]:
            match = at(found, known["state"], rtol=1e-8, atol=0)
            values = np.sort([complex(*pair) for pair in known["eigenvalues"]])[::-1]
            np.testing.assert_allclose(match.eigenvalues, values, rtol=1e-7)
            assert match.stable == (known["stability"] == "stable")


@pytest.mark.parametrize("preset", ["rugumisa2012", "rugumisa2012-ode"])
def test_the_values_of_the_rugumisa_model(preset):
    found = lattice.equilibria(lattice.load(preset))
    saddle = at(found, [0.173465, 0.361228, 0.135886], atol=1e-6)
    for value in (0.015169, -0.09035 + 0.039887j):
        assert abs(saddle.eigenvalues - value).min() < 5e-6
    without_prey2 = at(found, [0.625, 0, (0.4 * 0.375 - 0.004 / 0.625) / 1.2])
    printed = preset.endswith("ode")
    assert (saddle.dimension, without_prey2.dimension) == (printed, printed)
    assert without_prey2.stability == ("neutral" if printed else "stable node")


def test_the_printed_line_of_equilibria():
    family = at(lattice.equilibria(lattice.load("rugumisa2012-ode")), [0.625, 0], atol=1e-9)
    x, _, z, x1, _, z1 = family.members.values.T
    np.testing.assert_allclose(x1, (x * (0.5 - z1) * 0.5 - 0.004) / (0.1 * (1 - z) + 0.4 * x + 0.8 * z), atol=1e-10)
    assert z1.min() == 0
    assert z1.max() > 0.3


def test_all_three_can_coexist():
    found = lattice.equilibria(lattice.load("rugumisa2012", {"kappa": 0.09, "h": 0.0045}))
    assert sorted(one.stable for one in found if one.state.all()) == [False, True]


@pytest.mark.parametrize(("h", "dimension"), [(0, 2), (0.004, 1)])
def test_full_habitats_are_one_family(h, dimension):
    (family,) = [one for one in lattice.equilibria(lattice.load("rugumisa2012", {"h": h})) if one.dimension]
    assert (family.dimension, family.stable) == (dimension, False)
    np.testing.assert_allclose(family.members.sum("species"), 0.5)
    assert family.members.sel(species="prey1", patch="open").any() == (h == 0)


def test_both_sides_of_the_effort_limit(rugumisa_by_hand):
    found = lattice.equilibria(lattice.load("rugumisa2012", {"h": 0.0995}))
    alone = [float(one.state.sum()) for one in found if one.state[0, 0] and not one.state[:, 1:].any()]
    spread = np.sqrt(0.25 - 0.0995 / 0.4)
    assert sorted(alone) == pytest.approx([0.457738, 0.5 - spread, 0.5 + spread], abs=1e-6)
    written = lattice.equilibria(rugumisa_by_hand.replace({"h": 0.0995}))
    assert [one.stability for one in written] == [one.stability for one in found]


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ({"x": "0.4*x*(1 - x) - 0.1"}, [([0.5], "neutral")]),
        ({"x": "-(x - 1)^3"}, [([1], "neutral")]),
        ({"x": "-x^2"}, [([0], "neutral")]),
        ({"x": "1 + x"}, []),
        ({"x": "x/(1 + x) - 1"}, []),
        ({"x": "x*(1 - y)", "y": "y*(x - 2)"}, [([0, 0], "saddle"), ([2, 1], "neutral")]),
        ({"x": "y - 1 - x", "y": "1 - y"}, [([0, 1], "stable node")]),
        ({"x": "sqrt(x) - x"}, [([0], "undefined"), ([1], "stable node")]),
        (
            {"x": "x*(x - 1e-7)*(1 - x/1e9)"},
            [([0], "stable node"), ([1e-7], "unstable node"), ([1e9], "stable node")],
        ),
        ({"x": "-(x - 1)*(x - 1.0001)"}, [([1], "unstable node"), ([1.0001], "stable node")]),
        (
            {"x": "holling3(x, 2, 0.75, k) - x"},
            [([0], "stable node"), ([0.5], "unstable node"), ([1.5], "stable node")],
        ),
    ],
)
def test_awkward_roots(equations, rates, expected):
    found = lattice.equilibria(equations(rates, k=2))
    assert [one.stability for one in found] == [stability for _, stability in expected]
    for one, (state, stability) in zip(found, expected, strict=True):
        np.testing.assert_allclose(one.state, state, rtol=1e-6)
        assert one.stable == stability.startswith("stable")


@pytest.mark.parametrize(
    ("rates", "dimensions"),
    [
        ({"x": "-x*y", "y": "-x*y^2"}, [1]),
        ({"x": "x*(1 - x - y)", "y": "y*(1 - x - y)"}, [0, 1]),
        ({"x": "1 - (x - 2)^2 - (y - 2)^2", "y": "x*(1 - (x - 2)^2 - (y - 2)^2)"}, [1]),
        ({"x": "(x - 1)*(1.1 - x)", "y": "y*(x - 1)*(1.1 - x)"}, [1, 1]),
    ],
)
def test_families_are_counted_once(equations, rates, dimensions):
    assert sorted(one.dimension for one in lattice.equilibria(equations(rates))) == dimensions


def test_an_epidemic_ends_anywhere():
    (family,) = lattice.equilibria(lattice.load("sir"))
    assert (family.dimension, family.stability) == (2, "mixed")


@pytest.mark.parametrize("method", ["patch", "pair"])
def test_a_run_ends_at_the_stable_equilibrium(method):
    model = lattice.load("predator-prey")
    (stable,) = [one for one in lattice.equilibria(model, method) if one.stable]
    np.testing.assert_allclose(stable.state, solve_at(model, [2000], method).density[0], rtol=1e-6)


def test_a_rare_migrant_grows_at_the_leading_eigenvalue_of_the_pair_closure():
    model = lattice.load("predator-prey", {"initial.prey": 1e-60, "initial.predator": 0, "habitat.reserve": 0, "h": 0})
    stock = solve_at(model, [60, 61], "pair").density.sum(("patch", "species")).values
    empty = lattice.equilibria(model, "pair")[0]
    assert not empty.state.any()
    assert empty.eigenvalues[0].real == pytest.approx(np.log(stock[1] / stock[0]), rel=1e-6)


def test_too_many_species_is_an_error(equations):
    with pytest.raises(lattice.SolverError, match="too many to search"):
        lattice.equilibria(equations({f"x{index}": f"-x{index}" for index in range(11)}))
