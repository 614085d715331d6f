"""From an equation model's expressions to the tapes of its rates, derivatives, corners and jumps."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial, reduce

from lattice.model.language.expressions import Expression
from lattice.model.language.formulas.derivatives import gradient
from lattice.model.language.formulas.graph import Graph, Node
from lattice.model.language.formulas.tape import Tape
from lattice.model.language.operations import ARRAY_OPERATIONS, COMPARISONS, RESPONSES, Operations


class Formulas:
    """The tapes of one set of equations. They serve any parameter values.

    Each reads the species and then the parameters. Those that are held then read a side for each corner.
    A corner is a `min` or `max` of two values. A jump is a comparison, `floor` or `mod`. If `ramp` is not 0,
    each jump that reads a species is spread over that share of the size of what it reads.

    Attributes:
        rates: dx/dt.
        switches: For each corner, a value that is not negative while its first arm applies.
        levels: For each jump that reads a species, a whole number that changes there.
        jumps: For each jump, the setting in which it is written and the names on which it depends.
    """

    def __init__(
        self,
        species: tuple[str, ...],
        parameters: tuple[str, ...],
        terms: tuple[tuple[str, Expression], ...],
        equations: tuple[Expression, ...],
        ramp: float,
    ) -> None:
        names = species + parameters
        self._graph = graph = Graph(len(names))
        self._species, self._ramp = graph.inputs[: len(species)], ramp
        self._inputs = dict(zip(names, graph.inputs, strict=True))
        self._sensitivities: dict[str, Tape] = {}
        self._corners: dict[Node, Node] = {}  # side: switch
        self._levels: dict[Node, str] = {}
        operations: Operations = {
            **{name: partial(graph.apply, name) for name in ARRAY_OPERATIONS},
            **{sign: partial(self._compare, sign) for sign in COMPARISONS},
            **RESPONSES,
            "number": graph.number,
            "+": _add,
            "-": _subtract,
            "log": _log,
            "floor": self._floor,
            "mod": self._mod,
            "min": lambda *values: reduce(self._lesser, values),
            "max": lambda *values: reduce(self._greater, values),
        }
        values, self._rates = self._inputs.copy(), []
        for name, term in terms:
            self._setting = f"terms.{name}"
            values[name] = term.fold(values, operations)
        for name, equation in zip(species, equations, strict=True):
            self._setting = f"equations.{name}"
            self._rates.append(equation.fold(values, operations))
        self.rates, self.held_rates = self._tapes(self._rates)
        self.switches, self.held_switches = self._tapes(list(self._corners.values()))
        self.levels = Tape(graph.inputs, [level for level in self._levels if self._reads_species(level)])
        self.jumps = [
            (setting, {name for bit, name in enumerate(names) if level.reads >> bit & 1})
            for level, setting in self._levels.items()
        ]

    @cached_property
    def held_jacobian(self) -> Tape:
        """The derivatives, row by row."""
        # Threads may share these formulas, and must not add to the graph at once.
        with self._graph.lock:
            return self._tapes([slope for rate in self._rates for slope in gradient(rate, self._species)])[1]

    def held_sensitivity(self, parameter: str) -> Tape:
        """The derivative of each rate by one parameter."""
        with self._graph.lock:
            if parameter not in self._sensitivities:
                slopes = [gradient(rate, [self._inputs[parameter]])[0] for rate in self._rates]
                self._sensitivities[parameter] = self._tapes(slopes)[1]
            return self._sensitivities[parameter]

    def _tapes(self, outputs: Sequence[Node]) -> tuple[Tape, Tape]:
        return Tape(self._graph.inputs, outputs), Tape([*self._graph.inputs, *self._corners], outputs)

    def _reads_species(self, node: Node) -> bool:
        return node.reads % (1 << len(self._species)) > 0

    def _lesser(self, a: Node, b: Node) -> Node:
        return self._graph.apply("choose", self._side(b, a), a, b)

    def _greater(self, a: Node, b: Node) -> Node:
        return self._graph.apply("choose", self._side(a, b), a, b)

    def _side(self, larger: Node, smaller: Node) -> Node:
        side = self._graph.apply("side", larger, smaller)
        self._corners[side] = larger - smaller
        return side

    def _stays_sharp(self, level: Node) -> bool:
        self._levels.setdefault(level, self._setting)
        return not (self._ramp and self._reads_species(level))

    def _compare(self, sign: str, a: Node, b: Node) -> Node:
        if self._stays_sharp(sharp := self._graph.apply(sign, a, b)):
            return sharp
        # The ramp lies to one side of the jump, so that equal values give what was typed.
        rise = self._rise(a - b if sign in (">", "<=") else b - a)
        return rise if sign in (">", "<") else 1 + -rise

    def _floor(self, a: Node) -> Node:
        if self._stays_sharp(sharp := self._graph.apply("floor", a)):
            return sharp
        return sharp + (1 + -self._rise(sharp + 1 - a))

    def _mod(self, a: Node, b: Node) -> Node:
        if self._stays_sharp(self._graph.apply("floor", a / b)):
            return self._graph.apply("mod", a, b)
        return a - b * self._floor(a / b)

    def _rise(self, excess: Node) -> Node:
        """0 until `excess` is positive, and 1 very soon after."""
        share = excess / (_size(excess, 4) * self._ramp + 1e-300)
        return self._lesser(self._graph.number(1), self._greater(self._graph.number(0), share))


formulas = lru_cache(maxsize=32)(Formulas)


def _size(node: Node, depth: int) -> Node:
    """About what `node` would be if its terms did not cancel."""
    if depth and node.operation in ("+", "-", "*"):
        a, b = (_size(argument, depth - 1) for argument in node.arguments)
        return a * b if node.operation == "*" else a + b
    if depth and node.operation == "/":
        return _size(node.arguments[0], depth - 1) / _size(node.arguments[1], 0)
    return node.graph.apply("abs", node)


# The only rewriting. As typed, 1 - exp(-x) and log(1 + x) are 0 when x is 1e-25; these forms keep every digit.
def _subtract(a: Node, b: Node) -> Node:
    if kept := _less_its_factor(a, b):
        return kept
    return -kept if (kept := _less_its_factor(b, a)) else a - b


def _add(a: Node, b: Node) -> Node:
    return _subtract(b, a.arguments[0]) if a.operation == "negate" else a + b


def _less_its_factor(term: Node, factor: Node) -> Node | None:
    """`term` - `factor`, if `term` is `factor` times an exponential."""
    if term.operation == "exp" and factor.number == 1:
        return term.graph.apply("expm1", *term.arguments)
    if term.operation == "*" and term.arguments[0] is factor and term.arguments[1].operation == "exp":
        return factor * term.graph.apply("expm1", *term.arguments[1].arguments)
    return None


def _log(a: Node) -> Node:
    if a.operation == "+" and 1 in (numbers := [argument.number for argument in a.arguments]):
        return a.graph.apply("log1p", a.arguments[1 - numbers.index(1)])
    if a.operation == "-" and a.arguments[0].number == 1:
        return a.graph.apply("log1p", -a.arguments[1])
    return a.graph.apply("log", a)
