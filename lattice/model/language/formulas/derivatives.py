"""Derivatives as more nodes of the same graph, by the chain rule from each result back to its inputs."""

from collections.abc import Sequence

from lattice.model.language.formulas.graph import Node, needed


def gradient(result: Node, variables: Sequence[Node]) -> list[Node]:
    """The derivative of `result` by each of `variables`, which are inputs."""
    graph, varied = result.graph, sum(variable.reads for variable in variables)
    # The derivative of `result` by each node. A node's is complete once all later nodes have added their part.
    effects = {result: graph.number(1)}
    for node in reversed(needed([result])):
        for place, argument in enumerate(node.arguments):
            if node in effects and argument.reads & varied and (part := _passed_on(effects[node], node, place)):
                effects[argument] = effects[argument] + part if argument in effects else part
    return [effects.get(variable, graph.number(0)) for variable in variables]


def _passed_on(effect: Node, node: Node, place: int) -> Node | None:
    """`effect` times the derivative of `node` by its argument at `place`, or None if that is always 0."""
    apply, a, b = node.graph.apply, node.arguments[0], node.arguments[-1]
    match node.operation, place:
        case ("+", _) | ("-", 0) | ("mod", 0):
            return effect
        case ("-", 1) | ("negate", 0):
            return -effect
        case "*", _:
            return _chain(effect, a if place else b)
        case "/", 0:
            return _chain(effect, 1 / b)
        case "/", 1:  # the textbook's a / b^2 would overflow where a / b does not
            return -_chain(_chain(effect, node), 1 / b)
        case "^", 0:
            return _chain(effect, _chain(b, a ** (b - 1)))
        case "^", 1:
            return _chain(_chain(effect, node), apply("log", a))
        case "exp" | "expm1", 0:
            return _chain(effect, apply("exp", a))
        case "log", 0:
            return _chain(effect, 1 / a)
        case "log1p", 0:
            return _chain(effect, 1 / (1 + a))
        case "sqrt", 0:
            return _chain(effect, 0.5 / node)
        case "sin", 0:
            return _chain(effect, apply("cos", a))
        case "cos", 0:
            return -_chain(effect, apply("sin", a))
        case "mod", 1:
            return -_chain(effect, apply("floor", a / b))
        case "choose", 1:
            return apply("choose", a, effect, 0)
        case "choose", 2:
            return apply("choose", a, 0, effect)
    # Comparisons and `floor` are flat, and `abs` only sets the width of a ramp.
    return None


def _chain(a: Node, b: Node) -> Node:
    return b if a.number == 1 else a.graph.apply("chain", a, b)
