"""A vector of 64 bytes for numba, with `+ - & | ^ < ==` acting on each byte.

LLVM maps it to one AVX-512 register, two of AVX2 or four of NEON. Only `look_up` names an instruction.
All arithmetic is on integers, so results do not depend on the CPU.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 64

Bytes = Any  # a vector, in annotations

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_BYTES, _WORDS, _ROW = ir.VectorType(_I8, LANES), ir.VectorType(_I32, LANES // 4), ir.VectorType(_I8, 16)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"vector{LANES}x{bits}")


_bytes, _mask = _VectorType(8), _VectorType(1)
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(kind.bits), LANES))
)


class _Emitter:
    """Emits the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.arguments = context, builder, signature.args, arguments

    def integer(self, position: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.arguments[position], self.kinds[position], kind)

    def pointer(self, target: Any) -> Any:
        """The first two arguments, a contiguous array and a flat index, as a pointer to `target`."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.arguments[0])
        index = self.integer(1, types.int64)
        if self.context.enable_boundscheck:
            items = self.context.get_abi_sizeof(target) * 8 // self.kinds[0].dtype.bitwidth
            for edge in (index, self.builder.add(index, _I64(items - 1))):
                cgutils.do_boundscheck(self.context, self.builder, edge, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [index]), target.as_pointer())

    def pick(self, left: Any, indices: Iterable[int], right: Any = None) -> Any:
        chosen = list(indices)
        order = ir.Constant(ir.VectorType(_I32, len(chosen)), chosen)
        return self.builder.shuffle_vector(left, left if right is None else right, order)

    def spread(self, value: Any, vector: Any) -> Any:
        return self.pick(self.builder.insert_element(vector(ir.Undefined), value, _I32(0)), [0] * vector.count)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits instructions, given an `_Emitter` and operands, into one for kernels."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(_Emitter(context, builder, signature, arguments), *arguments)
            return context.get_dummy_value() if result is types.void else value

        typers = (
            lambda _, a: (result(a), lower),
            lambda _, a, b: (result(a, b), lower),
            lambda _, a, b, c: (result(a, b, c), lower),
            lambda _, a, b, c, d: (result(a, b, c, d), lower),
        )
        return intrinsic(typers[emit.__code__.co_argcount - 2])  # type: ignore[no-any-return]

    return define


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    type_callable(function)(lambda _: lambda a, b: (result or a) if isinstance(a, _VectorType) and a == b else None)
    lower_builtin(function, _VectorType, _VectorType)(lambda _, builder, __, pair: emit(builder, *pair))


for _name in ("add", "sub", "and_", "or_", "xor"):
    _define_operator(getattr(operator, _name), getattr(ir.IRBuilder, _name))
_define_operator(operator.lt, lambda builder, a, b: builder.icmp_unsigned("<", a, b), _mask)
_define_operator(operator.eq, lambda builder, a, b: builder.icmp_unsigned("==", a, b), _mask)


@_operation(_bytes)
def load(e: _Emitter, array: Any, index: Any) -> Any:
    """The 64 bytes from a flat index of an array."""
    return e.builder.load(e.pointer(_BYTES), align=1)


@_operation(types.void)
def store(e: _Emitter, array: Any, index: Any, vector: Any) -> None:
    """Write 64 bytes from a flat index of an array."""
    e.builder.store(vector, e.pointer(_BYTES), align=1)


@_operation(types.void)
def store_word(e: _Emitter, array: Any, index: Any, words: Any, word: Any) -> None:
    """Write 64 bits, some `words` past a flat index of an array of any type. numba's `view` is too slow."""
    e.builder.store(word, e.builder.gep(e.pointer(_I64), [e.integer(2, types.int64)]), align=1)


@_operation(types.void)
def prefetch(e: _Emitter, array: Any, index: Any) -> None:
    """Start fetching the cache line at a flat index of an array, to be written."""
    e.call("llvm.prefetch.p0", ir.VoidType(), e.pointer(_I8), _I32(1), _I32(3), _I32(1))


@_operation(_bytes)
def splat(e: _Emitter, byte: Any) -> Any:
    """One byte in every lane."""
    return e.spread(e.integer(0, types.uint8), _BYTES)


@_operation(_bytes)
def splat_word(e: _Emitter, word: Any) -> Any:
    """Four bytes, repeated. Unlike `splat`, it costs nothing when they come from memory."""
    return e.builder.bitcast(e.spread(e.integer(0, types.uint32), _WORDS), _BYTES)


def _rotate(e: _Emitter, vector: Any, funnel: str) -> Any:
    words, amount = e.builder.bitcast(vector, _WORDS), e.spread(e.integer(1, types.uint32), _WORDS)
    return e.builder.bitcast(e.call(f"llvm.{funnel}.v16i32", _WORDS, words, words, amount), _BYTES)


@_operation(_bytes)
def rotate_left(e: _Emitter, vector: Any, bits: Any) -> Any:
    """Rotate each group of four bytes, as CPUs cannot shift single ones. Mask what crosses between lanes."""
    return _rotate(e, vector, "fshl")


@_operation(_bytes)
def rotate_right(e: _Emitter, vector: Any, bits: Any) -> Any:
    """The inverse of `rotate_left`."""
    return _rotate(e, vector, "fshr")


@_operation(_bytes)
def where(e: _Emitter, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two vectors, lane by lane."""
    return e.builder.select(mask, chosen, otherwise)


@_operation(_bytes)
def add_multiple(e: _Emitter, total: Any, vector: Any, factor: Any) -> Any:
    """`total + factor * vector`, with each group of four bytes as one integer."""
    total, vector = (e.builder.bitcast(operand, _WORDS) for operand in (total, vector))
    product = e.builder.mul(vector, e.spread(e.integer(2, types.uint32), _WORDS))
    return e.builder.bitcast(e.builder.add(total, product), _BYTES)


@_operation(_bytes)
def count_bits(e: _Emitter, vector: Any) -> Any:
    """The number of set bits in each lane."""
    return e.call("llvm.ctpop.v64i8", _BYTES, vector)


@_operation(types.uint64)
def lane_bits(e: _Emitter, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""
    return e.builder.bitcast(mask, _I64)


@_operation(_mask)
def bit_lanes(e: _Emitter, bits: Any) -> Any:
    """The inverse of `lane_bits`."""
    return e.builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))


@_operation(types.int64)
def count_lanes(e: _Emitter, mask: Any) -> Any:
    """The number of lanes that a mask selects."""
    return e.builder.ctpop(e.builder.bitcast(mask, _I64))


@_operation(_bytes)
def load_table(e: _Emitter, array: Any, index: Any) -> Any:
    """The 16 bytes from a flat index of an array, repeated as `look_up` needs them."""
    return e.pick(e.builder.load(e.pointer(_ROW), align=1), (lane % 16 for lane in range(LANES)))


@_operation(_bytes)
def look_up(e: _Emitter, table: Any, indices: Any) -> Any:
    """A table's entries for 64 indices below 16, with the widest byte shuffle that the CPU has."""
    triple, _, features = e.context.codegen().magic_tuple()
    enabled = features.split(",")
    shuffles = (
        ("+avx512bw" in enabled, 64, "llvm.x86.avx512.pshuf.b.512"),
        ("+avx2" in enabled, 32, "llvm.x86.avx2.pshuf.b"),
        ("+ssse3" in enabled, 16, "llvm.x86.ssse3.pshuf.b.128"),
        (triple.startswith(("aarch64", "arm64")), 16, "llvm.aarch64.neon.tbl1.v16i8"),
    )
    for available, width, name in shuffles:
        if available:
            wide = e.pick(table, range(width))
            parts = [
                e.call(name, wide.type, wide, e.pick(indices, range(lane, lane + width)))
                for lane in range(0, LANES, width)
            ]
            while len(parts) > 1:
                halves = zip(parts[::2], parts[1::2], strict=True)
                parts = [e.pick(low, range(2 * low.type.count), high) for low, high in halves]
            return parts[0]
    found = _BYTES([0] * LANES)
    for entry in range(16):
        hit = e.builder.icmp_unsigned("==", indices, _BYTES([entry] * LANES))
        found = e.builder.select(hit, e.pick(table, [entry] * LANES), found)
    return found


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + LANES, np.uint8)
    start = -raw.__array_interface__["data"][0] % LANES
    return raw[start : start + size].view(dtype).reshape(shape)
