"""An equation model's expressions, differentiated by sympy and compiled to numpy."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any, Self

import numpy as np
import sympy
from sympy.codegen.rewriting import expm1_opt, log1p_opt, optimize

from lattice.meanfield.system import Array, Mask, System
from lattice.model.definition import EquationModel
from lattice.model.language.expressions import Expression
from lattice.model.language.operations import FLOAT_OPERATIONS

# Where a formula reads 0 / 0, as a ratio-dependent response does at the origin, its limit is taken here.
_NEAR_ZERO = 1e-140
_Compiled = Callable[..., list[Any]]


def _power(base: Any, exponent: Any) -> Any:
    """Constants are raised as floats, because sympy would work out 9^9^9^9 to the last digit."""
    if not (base.is_number and exponent.is_number):
        return base**exponent
    try:
        return sympy.Float(math.pow(base, exponent), 17)
    except (ArithmeticError, TypeError, ValueError):
        return sympy.nan


class _Formulas:
    """The compiled functions of (variables, parameters, sides). They serve any parameter values."""

    def __init__(
        self,
        species: tuple[str, ...],
        parameters: tuple[str, ...],
        terms: tuple[tuple[str, Expression], ...],
        equations: tuple[Expression, ...],
    ) -> None:
        # Users' names never reach sympy, which has its own meaning for E, S, N and gamma.
        self._variables = sympy.symbols(f"x:{len(species)}")
        self._parameters = sympy.symbols(f"p:{len(parameters)}")
        self._sides: list[Any] = []
        self._switches: list[Any] = []
        operations = {
            **FLOAT_OPERATIONS,
            "number": lambda value: sympy.Integer(value) if value in range(10) else sympy.Float(value, 17),
            "^": _power,
            "exp": sympy.exp,
            "log": sympy.log,
            "sqrt": sympy.sqrt,
            "min": lambda *values: reduce(lambda a, b: self._choose(b - a, a, b), values),
            "max": lambda *values: reduce(lambda a, b: self._choose(a - b, a, b), values),
        }
        values = dict(zip(species + parameters, self._variables + self._parameters, strict=True))
        for name, term in terms:
            values[name] = term.fold(values, operations)
        self._rates = [equation.fold(values, operations) for equation in equations]
        self.switch_count = len(self._switches)
        self.switches = self._compile(self._switches)
        # 1 - exp(-x) must keep its digits when x is 1e-25.
        self.rates = self._compile([optimize(rate, [expm1_opt, log1p_opt]) for rate in self._rates])

    @cached_property
    def jacobian(self) -> _Compiled:
        # sympy writes the slope of x^p as p x^p / x, which is undefined at 0 until the powers are merged.
        slopes = [rate.diff(variable) for rate in self._rates for variable in self._variables]
        return self._compile([sympy.powsimp(slope, combine="exp", deep=True) for slope in slopes])

    def _choose(self, switch: Any, first: Any, second: Any) -> Any:
        side = sympy.Symbol(f"s{len(self._sides)}")
        self._sides.append(side)
        self._switches.append(switch)
        return side * first + (1 - side) * second

    def _compile(self, formulas: Sequence[Any]) -> _Compiled:
        real = [formula.xreplace({sympy.zoo: sympy.nan, sympy.I: sympy.nan}) for formula in formulas]
        arguments = [*self._variables, *self._parameters, *self._sides]
        compiled: _Compiled = sympy.lambdify(arguments, real, [np], cse=True, docstring_limit=0)
        return compiled


_formulas = lru_cache(maxsize=32)(_Formulas)


class EquationSystem(System):
    """The equations as written, with one variable for each species."""

    bounded = False

    def __init__(self, model: EquationModel) -> None:
        self._names = tuple(model.parameters)
        self._values = list(np.array(list(model.parameters.values()), float))
        self._formulas = _formulas(model.species, self._names, tuple(model.terms.items()), model.equations)
        self.start = np.array(model.initial, float)
        self.pools, self.totals = np.zeros((0, len(self.start))), np.zeros(0)
        self.populations = np.eye(len(self.start), dtype=bool)

    def at(self, setting: str, value: float) -> Self:
        changed = copy.copy(self)
        changed._values = self._values.copy()
        changed._values[self._names.index(setting)] = np.float64(value)
        return changed

    def rates(self, x: Array, sides: Mask | None = None) -> Array:
        rates = self._evaluate(self._formulas.rates, x, self.sides(x) if sides is None else sides)
        if np.isnan(rates).any():
            near = np.where(x == 0, _NEAR_ZERO, x)
            limit = self._evaluate(self._formulas.rates, near, self.sides(near) if sides is None else sides)
            rates = np.where(np.isnan(rates), np.where(abs(limit) < _NEAR_ZERO**0.5, 0, limit), rates)
        return rates

    def jacobian(self, x: Array, sides: Mask | None = None) -> Array:
        slopes = self._evaluate(self._formulas.jacobian, x, self.sides(x) if sides is None else sides)
        return slopes.reshape(*x.shape, x.shape[-1])

    def switches(self, x: Array) -> Array:
        values = np.zeros((*x.shape[:-1], self._formulas.switch_count))
        # A switch may read those before it, so each pass settles at least one more.
        for _ in range(self._formulas.switch_count):
            sides = values >= 0
            values = self._evaluate(self._formulas.switches, x, sides)
            if np.array_equal(values >= 0, sides):
                break
        return values

    def density(self, x: Array) -> Array:
        return x

    def _evaluate(self, function: _Compiled, x: Array, sides: Mask) -> Array:
        with np.errstate(all="ignore"):
            if x.ndim == 1:
                return np.array(function(*x, *self._values, *sides.astype(float)), float)
            parts = function(*np.moveaxis(x, -1, 0), *self._values, *np.moveaxis(sides.astype(float), -1, 0))
        values = np.empty((*x.shape[:-1], len(parts)))
        for index, part in enumerate(parts):
            values[..., index] = part
        return values
