"""Just enough of a language to write the circuits in: integers, words and planes with operators, loops and branches."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from operator import and_
from typing import Any

from llvmlite import ir

from lattice_kernels.compiling import target
from lattice_kernels.lanes.layout import LANES, PLANE, PLANE_BYTES, AddressTable
from lattice_kernels.vectors import broadcast, call, emit_multiply_high, emit_prefetch

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_PLANE = ir.VectorType(_I64, PLANE)

GROUP = 8  # words in a vector
_WORDS = ir.VectorType(_I32, GROUP)


@dataclass(frozen=True)
class Value:
    """A 64-bit integer, which may be an address; a plane; a vector of words; or a truth for each word."""

    builder: Any
    llvm: Any

    def _apply(self, instruction: str, other: "Value | int") -> "Value":
        operand = other.llvm if isinstance(other, Value) else ir.Constant(self.llvm.type, other)
        return Value(self.builder, getattr(self.builder, instruction)(self.llvm, operand))

    def __add__(self, other: "Value | int") -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._apply("sub", other)

    def __floordiv__(self, other: "Value") -> "Value":
        return self._apply("udiv", other)

    def __mod__(self, other: "Value") -> "Value":
        return self._apply("urem", other)

    def __lshift__(self, other: "Value | int") -> "Value":
        return self._apply("shl", other)

    def __rshift__(self, other: "Value | int") -> "Value":
        return self._apply("lshr", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._apply("mul", other)

    def __and__(self, other: "Value | int") -> "Value":
        return self._apply("and_", other)

    def __or__(self, other: "Value | int") -> "Value":
        return self._apply("or_", other)

    def __xor__(self, other: "Value") -> "Value":
        return self._apply("xor", other)

    def __invert__(self) -> "Value":
        return self._apply("xor", -1)

    def any(self) -> "Value":
        """1 if this plane has any lane set, and else 0."""
        whole = self.builder.bitcast(self.llvm, ir.IntType(LANES))
        return Value(self.builder, self.builder.zext(self.builder.icmp_unsigned("!=", whole, whole.type(0)), _I64))

    def differs_from(self, number: int) -> "Value":
        """1 if this integer is not that `number`, and else 0."""
        return Value(
            self.builder, self.builder.zext(self.builder.icmp_unsigned("!=", self.llvm, _I64(int(number))), _I64)
        )

    def below(self, other: "Value") -> "Value":
        """Which words are the lesser, without sign."""
        return Value(self.builder, self.builder.icmp_unsigned("<", self.llvm, other.llvm))

    def is_negative(self) -> "Value":
        return Value(self.builder, self.builder.icmp_signed("<", self.llvm, _WORDS(None)))

    def choose(self, if_true: "Value", if_false: "Value") -> "Value":
        return Value(self.builder, self.builder.select(self.llvm, if_true.llvm, if_false.llvm))

    def least(self, other: "Value") -> "Value":
        return self.below(other).choose(self, other)

    def in_words(self) -> "Value":
        """This integer in every word, or these truths as words of ones and zeros."""
        if self.llvm.type != _I64:
            return Value(self.builder, self.builder.sext(self.llvm, _WORDS))
        return Value(self.builder, broadcast(self.builder, self.builder.trunc(self.llvm, _I32), GROUP))

    def times_high(self, other: "Value") -> "Value":
        """The upper halves of the products of words."""
        return Value(self.builder, emit_multiply_high(self.builder, self.llvm, other.llvm))

    def trailing_zeros(self) -> "Value":
        """Of each word, at most 31. AVX2 has no instruction for it, so it is the exponent of the lowest set bit."""
        builder, bits = self.builder, self | 1 << 31
        lowest = builder.sitofp((bits & ~(bits - 1)).llvm, ir.VectorType(ir.FloatType(), GROUP))
        return (Value(builder, builder.bitcast(lowest, _WORDS)) >> 23 & 255) - 127

    def gather(self, indices: "Value", size: int) -> "Value":
        """As words, the integers of `size` bytes at those `indices` from this address."""
        builder, gathered = self.builder, _WORDS(None)
        for place in map(_I32, range(GROUP)):
            index = Value(builder, builder.zext(builder.extract_element(indices.llvm, place), _I64))
            word = builder.trunc((self + index * size).integer(size).llvm, _I32)
            gathered = builder.insert_element(gathered, word, place)
        return Value(builder, gathered)

    def words(self) -> "Value":
        """The vector of words at this address."""
        return Value(self.builder, self.builder.load(self._pointer(_WORDS), align=1))

    def bits(self) -> "Value":
        """The 32 bits at this address, one to a byte."""
        truths = self.builder.bitcast(self.builder.load(self._pointer(_I32)), ir.VectorType(ir.IntType(1), 32))
        return Value(self.builder, self.builder.zext(truths, ir.VectorType(_I8, 32)))

    def widened(self) -> list["Value"]:
        """These 32 bytes as vectors of words."""
        parts = [_WORDS(list(range(start, start + GROUP))) for start in range(0, 32, GROUP)]
        octets = [self.builder.shuffle_vector(self.llvm, self.llvm, part) for part in parts]
        return [Value(self.builder, self.builder.zext(octet, _WORDS)) for octet in octets]

    def _pointer(self, target: Any) -> Any:
        return self.builder.inttoptr(self.llvm, target.as_pointer())

    def integer(self, size: int) -> "Value":
        """The unsigned integer of `size` bytes at this address."""
        loaded = self.builder.load(self._pointer(ir.IntType(8 * size)))
        return Value(self.builder, self.builder.zext(loaded, _I64))

    def plane(self) -> "Value":
        """The plane at this address."""
        return Value(self.builder, self.builder.load(self._pointer(_PLANE), align=1))

    def planes(self, count: int) -> list["Value"]:
        return [(self + index * PLANE_BYTES).plane() for index in range(count)]

    def repeated(self, size: int) -> "Value":
        """The `size` bytes at this address, over and over, as a plane."""
        vector = broadcast(self.builder, self.builder.load(self._pointer(ir.IntType(8 * size))), PLANE_BYTES // size)
        return Value(self.builder, self.builder.bitcast(vector, _PLANE))

    def store(self, *planes: "Value") -> None:
        """Write `planes`, or vectors of words, from this address on."""
        for index, plane in enumerate(planes):
            self.builder.store(plane.llvm, (self + index * PLANE_BYTES)._pointer(plane.llvm.type), align=1)

    def prefetch(self) -> None:
        emit_prefetch(self.builder, self._pointer(_I8))


def has_truth_tables() -> bool:
    """Whether one instruction can apply any function of three bits."""
    return "+avx512vl" in target()[2]


def add_three(a: Value, b: Value, c: Value) -> tuple[Value, Value]:
    """In each lane, the sum of three bits and its carry."""
    if not has_truth_tables():
        odd = a ^ b
        return odd ^ c, (a & b) | (odd & c)
    # LLVM does not find these two tables by itself.
    table = partial(call, a.builder, "llvm.x86.avx512.pternlog.q.256", _PLANE, a.llvm, b.llvm, c.llvm)
    return Value(a.builder, table(_I32(0b10010110))), Value(a.builder, table(_I32(0b11101000)))


def add_up(planes: Sequence[Value]) -> list[Value]:
    """In each lane, how many of `planes` are set: binary digits, lowest first."""
    digits, column = [], list(planes)
    while column:
        digit, carries = column.pop(), []
        while len(column) > 1:
            digit, carry = add_three(digit, column.pop(), column.pop())
            carries.append(carry)
        if column:
            carries.append(digit & column[0])
            digit ^= column[0]
        digits.append(digit)
        column = carries
    return digits


def equals(planes: Sequence[Value], state: int) -> Value:
    """The lanes whose bits, lowest first, spell `state`."""
    return reduce(and_, (plane if state >> bit & 1 else ~plane for bit, plane in enumerate(planes)))


class Function:
    """Writes `name(addresses, a, b)`, which takes and returns integers."""

    def __init__(self, module: Any, name: str) -> None:
        function = ir.Function(module, ir.FunctionType(_I64, [_I64] * 3), name)
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._table, *self.arguments = (Value(self._builder, argument) for argument in function.args)
        self.no_lanes = Value(self._builder, _PLANE(None))
        self._entry, self._constants = self._builder.block, dict[str, Value]()
        self._builder.branch(body := function.append_basic_block())
        self._builder.position_at_end(body)

    def integer(self, number: int) -> Value:
        return Value(self._builder, _I64(number))

    def words(self, *numbers: int) -> Value:
        """These numbers, or one of them in every word."""
        return Value(self._builder, _WORDS(list(numbers) * (GROUP // len(numbers))))

    def address(self, name: str, index: int = 0) -> Value:
        """A field of the `AddressTable`, or an item of one."""
        return (self._table + AddressTable.offset(name) + 8 * index).integer(8)

    def constant(self, name: str) -> Value:
        """As `address`, but read once, on entry."""
        if name not in self._constants:
            with self._builder.goto_block(self._entry):
                self._constants[name] = self.address(name)
        return self._constants[name]

    @contextmanager
    def loop(self, start: Value | int, end: Value | int) -> Iterator[Value]:
        """Repeat the body for each index from `start` up to `end`, which must be larger."""
        builder, first, last = self._builder, *(n.llvm if isinstance(n, Value) else _I64(n) for n in (start, end))
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(_I64)
        yield Value(builder, index)
        following = builder.add(index, _I64(1))
        index.add_incoming(first, before)
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, last), body, after)
        builder.position_at_end(after)

    def choose(
        self,
        flag: Value,
        then: Callable[[], Sequence[Value]],
        otherwise: Callable[[], Sequence[Value]],
        is_likely: bool = True,
    ) -> list[Value]:
        """The values of `otherwise` if the integer `flag` is 0, and else those of `then`."""
        builder, ends = self._builder, []
        with builder.if_else(self._is_set(flag), likely=is_likely) as branches:
            for branch, emit in zip(branches, (then, otherwise), strict=True):
                with branch:
                    ends.append((emit(), builder.block))
        merged = [builder.phi(value.llvm.type) for value in ends[0][0]]
        for values, block in ends:
            for phi, value in zip(merged, values, strict=True):
                phi.add_incoming(value.llvm, block)
        return [Value(builder, phi) for phi in merged]

    def seldom(self, flag: Value) -> AbstractContextManager[Any]:
        """Run the body only if the integer `flag` is not 0, which is rare."""
        branch: AbstractContextManager[Any] = self._builder.if_then(self._is_set(flag), likely=False)
        return branch

    def end(self, result: Value) -> None:
        self._builder.ret(result.llvm)

    def _is_set(self, flag: Value) -> Any:
        return self._builder.icmp_signed("!=", flag.llvm, _I64(0))
