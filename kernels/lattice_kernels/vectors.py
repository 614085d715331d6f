"""Vectors of 64 bytes for numba, as bytes, 16 words or 8 longs: their types and operations.

LLVM maps a vector to one AVX-512 register, two of AVX2 or four of NEON. `+ - * & | ^ << >> < ==` act on each
element, and the right operand may be a plain integer. Elements wrap round, and `>>` fills with zeros.
AVX2 compares only signed elements, so `<` does too.

All arithmetic is on integers, so results do not depend on the CPU.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

BYTES, WORDS, LONGS = 64, 16, 8

Integer = Any  # of any width or sign: numba converts between them, though the type checker would not

_HUGE_PAGE = 2**21
_LAZY = 2**25  # from this size on, zeros come fresh from the system and cost nothing until they are used

Words = Any  # in annotations


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int, count: int = 0) -> None:
        self.bits, self.count = bits, count or 8 * BYTES // bits
        super().__init__(name=f"vector{self.count}x{bits}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)

    @property
    def mask(self) -> "VectorType":
        return VectorType(1, self.count)


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


class Emitter:
    """Emits the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.arguments = context, builder, signature.args, arguments

    def integer(self, position: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.arguments[position], self.kinds[position], kind)

    def vector(self, position: int, kind: VectorType) -> Any:
        """An argument, which is repeated in each element if it is an integer."""
        if isinstance(self.kinds[position], VectorType):
            return self.arguments[position]
        value = self.integer(position, types.Integer.from_bitwidth(kind.bits, signed=False))
        return broadcast(self.builder, value, kind.count)

    def pointer(self, target: Any) -> Any:
        """The first two arguments, a contiguous array and a flat index, as a pointer to `target`."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.arguments[0])
        index = self.integer(1, types.int64)
        if self.context.enable_boundscheck:
            items = self.context.get_abi_sizeof(target) * 8 // self.kinds[0].dtype.bitwidth
            for edge in (index, self.builder.add(index, index.type(max(items - 1, 0)))):
                cgutils.do_boundscheck(self.context, self.builder, edge, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [index]), target.as_pointer())


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def broadcast(builder: Any, value: Any, count: int) -> Any:
    """Emit a vector of `count` copies of an integer."""
    first = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, count)(None))


def emit_multiply_high(builder: Any, words: Any, others: Any) -> Any:
    """Emit the upper halves of products: of the even words and then the odd, each in a long, as CPUs multiply them."""
    kind, count = words.type, words.type.count
    longs = ir.VectorType(_I64, count // 2)
    ours, theirs = builder.bitcast(words, longs), builder.bitcast(others, longs)
    even = builder.mul(builder.and_(ours, longs(2**32 - 1)), builder.and_(theirs, longs(2**32 - 1)))
    odd = builder.mul(builder.lshr(ours, longs(32)), builder.lshr(theirs, longs(32)))
    upper_halves = kind([word % 2 * count + (word | 1) for word in range(count)])
    return builder.shuffle_vector(builder.bitcast(even, kind), builder.bitcast(odd, kind), upper_halves)


def emit_prefetch(builder: Any, pointer: Any) -> None:
    call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(1), _I32(3), _I32(1))


def operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits instructions, given an `Emitter` and operands, into one for kernels.

    `result` is a type, or the position of the operand whose type it shares.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(Emitter(context, builder, signature, arguments), *arguments)
            return context.get_dummy_value() if result is types.void else value

        def typed(*operands: Any) -> Any:
            return (operands[result] if isinstance(result, int) else result)(*operands), lower

        typers = (
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
        )
        return intrinsic(typers[emit.__code__.co_argcount - 2])  # type: ignore[no-any-return]

    return define


def _define_operator(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if isinstance(a, VectorType) and (a == b or isinstance(b, types.Integer)):
            return a.mask if compares else a
        return None

    def lower(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return emit(builder, pair[0], Emitter(context, builder, signature, pair).vector(1, signature.args[0]))

    type_callable(function)(lambda _: typer)
    for right in (VectorType, types.Integer):
        lower_builtin(function, VectorType, right)(lower)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define_operator(getattr(operator, _name), getattr(ir.IRBuilder, _name))
_define_operator(operator.lshift, ir.IRBuilder.shl)
_define_operator(operator.rshift, ir.IRBuilder.lshr)
_define_operator(operator.lt, lambda builder, a, b: builder.icmp_signed("<", a, b), compares=True)
_define_operator(operator.eq, lambda builder, a, b: builder.icmp_signed("==", a, b), compares=True)


_bytes, _words, _longs = VectorType(8), VectorType(32), VectorType(64)
_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def loader(kind: VectorType) -> Callable[..., Any]:
    """The operation that reads a vector from a flat index of an array."""
    return operation(kind)(lambda e, array, index: e.builder.load(e.pointer(kind.llvm), align=1))


def repeater(kind: VectorType) -> Callable[..., Any]:
    """The operation that puts one integer in every element of a vector."""
    return operation(kind)(lambda e, element: e.vector(0, kind))


load, load_words, load_longs = loader(_bytes), loader(_words), loader(_longs)
splat, words = repeater(_bytes), repeater(_words)


@operation(types.void)
def store(e: Emitter, array: Any, index: Any, vector: Any) -> None:
    """Write any vector from a flat index of an array."""
    e.builder.store(vector, e.pointer(vector.type), align=1)


@operation(types.void)
def prefetch(e: Emitter, array: Any, index: Any) -> None:
    """Start fetching the cache line at a flat index of an array, to be written."""
    emit_prefetch(e.builder, e.pointer(_I8))


@operation(types.boolean)
def seldom(e: Emitter, condition: Any) -> Any:
    """A condition whose branch should not be given the loop's registers."""
    truth = e.integer(0, types.boolean)
    return call(e.builder, "llvm.expect.i1", truth.type, truth, truth.type(0))


@operation(_words.mask)
def at_most(e: Emitter, vector: Any, limit: Any) -> Any:
    """Which words do not exceed a limit, without sign."""
    return e.builder.icmp_unsigned("<=", vector, e.vector(1, _words))


@operation(_words)
def multiply_high(e: Emitter, vector: Any, factor: Any) -> Any:
    """The upper halves of the products of words with a factor, without sign."""
    return emit_multiply_high(e.builder, vector, e.vector(1, _words))


@operation(1)
def where(e: Emitter, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two vectors, element by element."""
    return e.builder.select(mask, chosen, otherwise)


@operation(types.int64)
def sum_bytes(e: Emitter, vector: Any) -> Any:
    """The total of the bytes, without sign."""
    wide = e.builder.zext(vector, ir.VectorType(_I32, BYTES))
    return e.builder.zext(call(e.builder, f"llvm.vector.reduce.add.v{BYTES}i32", _I32, wide), _I64)


@operation(types.uint64)
def mask_bits(e: Emitter, mask: Any) -> Any:
    """A mask of bytes as an integer, with element 0 in the lowest bit."""
    return e.builder.bitcast(mask, _I64)


@operation(types.int64)
def count_true(e: Emitter, mask: Any) -> Any:
    """The number of elements that a mask selects."""
    return e.builder.ctpop(e.builder.bitcast(mask, _I64))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike, allocate: Callable[..., Any] = np.empty) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector straddles two.

    A large one starts on a huge page instead, which NumPy asks for in blocks of two or more: one fault does for 512.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    alignment, spare = (_HUGE_PAGE, 2 * _HUGE_PAGE) if size > _HUGE_PAGE // 4 else (BYTES, BYTES)
    raw = allocate(size + spare, np.uint8)
    return np.ndarray(shape, dtype, raw, -address_of(raw) % alignment)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    if math.prod(shape) * np.dtype(dtype).itemsize >= _LAZY:
        return aligned_empty(shape, dtype, np.zeros)
    array = aligned_empty(shape, dtype)
    array.reshape(-1).view(np.uint8).fill(0)
    return array


def address_of(array: NDArray[Any]) -> int:
    return int(array.__array_interface__["data"][0])


@operation(types.uint64)
def high_product(e: Emitter, a: Any, b: Any) -> Any:
    """The upper half of the product of two integers of 64 bits, without sign."""
    wide = ir.IntType(128)
    product = e.builder.mul(*(e.builder.zext(e.integer(position, types.uint64), wide) for position in range(2)))
    return e.builder.trunc(e.builder.lshr(product, wide(64)), _I64)
