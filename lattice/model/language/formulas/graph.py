"""Expressions as a graph in which each operation is a node, and equal parts are one node.

Nothing is expanded or reordered, so a formula is computed as it was typed, and the work grows with its length.
"""

from dataclasses import dataclass, field
from threading import Lock
from typing import TypeAlias

Operand: TypeAlias = "Node | float"


@dataclass(frozen=True, eq=False)
class Node:
    """A number, an input, or an operation on earlier nodes. Arithmetic on nodes adds to their graph.

    Attributes:
        index: Its place in the graph, which is after all its arguments.
        reads: Bit k is set if its value depends on input k.
        number: The value of a "number".
    """

    graph: "Graph" = field(repr=False)
    index: int
    operation: str
    arguments: tuple["Node", ...] = field(default=(), repr=False)
    reads: int = 0
    number: float | None = None

    def __neg__(self) -> "Node":
        return self.graph.apply("negate", self)

    def __add__(self, other: Operand) -> "Node":
        return self.graph.apply("+", self, other)

    def __radd__(self, other: Operand) -> "Node":
        return self.graph.apply("+", other, self)

    def __sub__(self, other: Operand) -> "Node":
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Operand) -> "Node":
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Operand) -> "Node":
        return self.graph.apply("/", self, other)

    def __rtruediv__(self, other: Operand) -> "Node":
        return self.graph.apply("/", other, self)

    def __pow__(self, other: Operand) -> "Node":
        return self.graph.apply("^", self, other)


class Graph:
    """Makes nodes. `inputs` stand for the values that are given when the graph is computed."""

    def __init__(self, inputs: int) -> None:
        self.inputs = [Node(self, index, "input", reads=1 << index) for index in range(inputs)]
        self.lock = Lock()
        self._nodes: dict[object, Node] = dict(enumerate(self.inputs))

    def number(self, value: float) -> Node:
        """The node of a constant."""
        key = ("number", value)
        return self._nodes.setdefault(key, Node(self, len(self._nodes), "number", number=value))

    def apply(self, operation: str, *operands: Operand) -> Node:
        """The node of `operation` on `operands`."""
        arguments = tuple(each if isinstance(each, Node) else self.number(each) for each in operands)
        reads = 0
        for argument in arguments:
            reads |= argument.reads
        return self._nodes.setdefault(
            (operation, *arguments), Node(self, len(self._nodes), operation, arguments, reads)
        )


def needed(outputs: list[Node], given: frozenset[Node] = frozenset()) -> list[Node]:
    """`outputs` and all that they are computed from, arguments first. It stops at the nodes that are `given`."""
    found, pending = set[Node](), list(outputs)
    while pending:
        if (node := pending.pop()) not in found and node not in given:
            found.add(node)
            pending += node.arguments
    return sorted(found, key=lambda node: node.index)
