"""Arithmetic from a model file. It is parsed against a whitelist and never run as Python."""

import inspect
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from lattice.core.errors import ModelError, quoted, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 50

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|\S")
# Dashes, crosses and dots, as they come when a formula is copied from a paper.
_TYPESET = str.maketrans("\u2013\u2212\u00d7\u00b7\u22c5", "--***")

Operations = Mapping[str, Callable[..., Any]]

# Intake per predator, for prey n and predators p. They use only operators, so they work on symbols too.
_RESPONSES: Operations = {
    "holling1": lambda n, a: a * n,
    "holling2": lambda n, b, c: b * n / (1 + c * n),
    "holling3": lambda n, d, f, x: d * n**x / (f + n**x),
    "ratio_dependent": lambda n, p, d, m: d * n / (m * p + n),
    "beddington_deangelis": lambda n, p, a, b, c: a * n / (1 + b * n + c * p),
    "crowley_martin": lambda n, p, a, b, c: a * n / ((1 + b * n) * (1 + c * p)),
}
_FUNCTIONS: Operations = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "min": min, "max": max}
FLOAT_OPERATIONS: Operations = {
    "number": float,
    "negate": operator.neg,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    **_FUNCTIONS,
    **_RESPONSES,
}


class _Apply(NamedTuple):
    operation: str
    arguments: int


@dataclass(frozen=True)
class Expression:
    """A parsed expression, held in postfix order so that evaluating it needs no recursion."""

    text: str
    steps: tuple[float | str | _Apply, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it reads, in order of first use."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def fold(self, values: Mapping[str, Any], operations: Operations = FLOAT_OPERATIONS) -> Any:
        """Compute it in any arithmetic: `operations` has the keys of `FLOAT_OPERATIONS`."""
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, _Apply):
                stack[-step.arguments :] = [operations[step.operation](*stack[-step.arguments :])]
            else:
                stack.append(values[step] if isinstance(step, str) else operations["number"](step))
        return stack[0]

    def value(self, values: Mapping[str, float]) -> float:
        """Its value, which is NaN where it overflows or is undefined."""
        try:
            return float(self.fold(values))
        except (ArithmeticError, ValueError, TypeError):
            return math.nan


def parse_expression(text: str, setting: str, known: Collection[str]) -> Expression:
    """Parse `text`, which may read the names in `known`. Errors name `setting`."""
    return Expression(text, _Parser(text, setting, known).parse())


class _Parser:
    """Recursive descent. A power binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, setting: str, known: Collection[str]) -> None:
        self.text, self.setting, self.known = text, setting, known
        if len(text) > MAX_LENGTH:
            self.fail(f"it is longer than {MAX_LENGTH:,} characters; shorten it")
        self.pending = ["", *reversed(_TOKEN.findall(text.translate(_TYPESET)))]
        self.steps: list[float | str | _Apply] = []

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{self.setting} = {quoted(self.text)}: {cause}")

    def unexpected(self, wanted: str) -> NoReturn:
        found = self.pending[-1]
        self.fail(f"expected {wanted}, but found {quoted(found) if found else 'the end'}")

    def take(self, *tokens: str) -> str:
        return self.pending.pop() if self.pending[-1] in tokens else ""

    def parse(self) -> tuple[float | str | _Apply, ...]:
        self.sum(0)
        if self.pending[-1]:
            self.unexpected("one of + - * / ^")
        return tuple(self.steps)

    def sum(self, depth: int) -> None:
        self.product(depth)
        while sign := self.take("+", "-"):
            self.product(depth)
            self.steps.append(_Apply(sign, 2))

    def product(self, depth: int) -> None:
        self.power(depth)
        while sign := self.take("*", "/"):
            self.power(depth)
            self.steps.append(_Apply(sign, 2))

    def power(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        if sign := self.take("+", "-"):
            self.power(depth + 1)
            if sign == "-":
                self.steps.append(_Apply("negate", 1))
            return
        self.operand(depth)
        if self.take("^", "**"):
            self.power(depth + 1)
            self.steps.append(_Apply("^", 2))

    def operand(self, depth: int) -> None:
        token = self.pending[-1]
        if self.take("("):
            self.sum(depth + 1)
            self.close()
        elif re.match(r"\.?[0-9]", token):
            if math.isinf(float(token)):
                self.fail(f"{quoted(token)} is too large for a number")
            self.steps.append(float(self.pending.pop()))
        elif re.fullmatch(NAME, token):
            self.pending.pop()
            if self.take("("):
                self.call(token, depth + 1)
            elif token in self.known:
                self.steps.append(token)
            else:
                self.fail(f"unknown name {quoted(token)}; {suggest(token, self.known)}")
        else:
            self.unexpected("a number, a name or (")

    def call(self, written: str, depth: int) -> None:
        name = written.lower()
        if name not in _FUNCTIONS and name not in _RESPONSES:
            self.fail(f"unknown function {quoted(written)}; {suggest(name, [*_FUNCTIONS, *_RESPONSES])}")
        count = 0
        while count == 0 or self.take(","):
            self.sum(depth)
            count += 1
        self.close()
        if name in ("min", "max"):
            if count < 2:
                self.fail(f"{name} takes two or more arguments")
        else:
            wanted = list(inspect.signature(_RESPONSES[name]).parameters) if name in _RESPONSES else ["x"]
            if count != len(wanted):
                self.fail(f"write {name}({', '.join(wanted)}); it was given {count} arguments")
        self.steps.append(_Apply(name, count))

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected(")")
