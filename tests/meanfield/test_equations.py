"""An equation means what was typed: its values and derivatives, against Python running the same text."""

import math

import mpmath
import numpy as np
import pytest

from lattice.meanfield.equations import EquationSystem

FORMS = [
    *(f"({{}} {sign} {{}})" for sign in "++--**/"),
    *("-{}", "exp({})", "log(1 + {}**2)", "sqrt(1 + {}**2)", "sin({})", "cos({})", "(1 - exp(-{}))", "x**cos({})"),
    *("min({}, {})", "max({}, {}, {})", "({} < {})", "floor({})", "mod({}, 1.7)", "holling2({}, {}, {})"),
    *("(y + 1 / (1 + exp(715 - {})))", "min(1, exp(900 + {}))"),
]


def formula(random, depth):
    if not depth:
        return random.choice(["x", "y", "p", f"{random.uniform(0.1, 3):.3f}"])
    form = random.choice(FORMS)
    return form.format(*(f"({formula(random, depth - 1)})" for _ in range(form.count("{}"))))


def exactly(text, x, y, p):
    """The value of `text`, in arithmetic that has digits to spare and cannot overflow."""
    functions = {name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "sin", "cos", "floor")}
    functions |= {"mod": lambda a, b: mpmath.mpf(a) % b, "holling2": lambda n, b, c: b * n / (1 + c * n)}
    return mpmath.mpf(eval(text, functions | {"x": mpmath.mpf(x), "y": mpmath.mpf(y), "p": mpmath.mpf(p)}))


def test_random_formulas_have_the_values_and_derivatives_of_plain_evaluation(equations):
    random, checked = np.random.default_rng(0), 0
    for _ in range(150):
        text, p, states = formula(random, 3), random.uniform(0.1, 3), random.uniform(0.1, 3, (2, 2))
        system = EquationSystem(equations({"x": text, "y": "0"}, p=p))
        for state, rates, jacobian in zip(states, system.rates(states), system.jacobian(states), strict=True):
            with mpmath.workdps(60):
                try:
                    value = exactly(text, *state, p)
                except ZeroDivisionError:
                    continue
                nudged = (np.array([*map(mpmath.mpf, [*state, p])]) + 1e-25 * axis for axis in np.eye(3))
                expected = [float(value), *(float((exactly(text, *each) - value) * 1e25) for each in nudged)]
            if max(map(abs, expected)) < 1e6:
                by_p = system.sensitivity(state, system.sides(state), "p", p, 1e-7)[0]
                assert [rates[0], *jacobian[0], by_p] == pytest.approx(expected, rel=1e-9, abs=1e-11), text
                assert system.rates(state) == pytest.approx(rates, rel=1e-12, abs=1e-13), text
                checked += 1
    assert checked > 250


@pytest.mark.parametrize("rate", ["1 - exp(-x)", "exp(x) - 1", "-1 + exp(x)", "log(1 + x)", "(p - p*exp(-x))/p"])
def test_tiny_values_keep_their_digits(equations, rate):
    assert EquationSystem(equations({"x": rate}, p=3)).rates(np.array([1e-30])) / 1e-30 == pytest.approx(1)


@pytest.mark.parametrize(
    ("rate", "slope"),
    [("x*sqrt(x)", 0), ("1/(1 + 2/x)", 0.5), ("x^2", 0), ("sqrt(max(0, x - 1))", 0), ("x*y/(x + y)", math.nan)],
)
def test_a_derivative_at_the_origin_is_the_limit_if_there_is_one(equations, rate, slope):
    jacobian = EquationSystem(equations({"x": rate, "y": "0"})).jacobian(np.zeros(2))
    assert jacobian[0, 0] == pytest.approx(slope, nan_ok=True)


def test_work_grows_with_length_not_depth(equations):
    def steps(depth):
        formulas = EquationSystem(equations({"x": "holling2(" * depth + "x" + ", 2, 3)" * depth})).formulas
        return len(formulas.held_jacobian.steps)

    assert steps(48) - steps(32) == steps(32) - steps(16)


def test_each_state_of_a_batch_can_have_its_own_parameters(equations):
    system = EquationSystem(equations({"x": "min(p, x^2)"}, p=1)).with_parameters({"p": [1, 9]})
    assert system.rates(np.full((2, 1), 2.0)).ravel().tolist() == [1, 4]
    assert system.jacobian(np.full((2, 1), 2.0)).ravel().tolist() == [0, 4]
