"""Operations on vectors: of 64 bytes, one to a lane; of 16 words of 32 bits; and of 8 longs of 64.

Only `look_up` names an instruction. All arithmetic is on integers, so results do not depend on the CPU.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike, NDArray

from lattice_kernels.vector_types import VECTOR_BYTES, Emitter, VectorType, operation

LANES, WORDS, LONGS = VECTOR_BYTES, VECTOR_BYTES // 4, VECTOR_BYTES // 8
BIAS = 128  # `<` is signed, so bytes from 0 to 255 are held less this where they are to be compared

# Vectors, in annotations.
Bytes = Any
Words = Any

_bytes, _words, _longs = VectorType(8), VectorType(32), VectorType(64)
_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_BYTES, _WORDS, _ROW = _bytes.llvm, _words.llvm, ir.VectorType(_I8, 16)


@operation(_bytes)
def load(e: Emitter, array: Any, index: Any) -> Any:
    """The 64 bytes from a flat index of an array."""
    return e.builder.load(e.pointer(_BYTES), align=1)


@operation(_words)
def load_words(e: Emitter, array: Any, index: Any) -> Any:
    """As `load`, but as words."""
    return e.builder.load(e.pointer(_WORDS), align=1)


@operation(_longs)
def load_longs(e: Emitter, array: Any, index: Any) -> Any:
    """As `load`, but as longs."""
    return e.builder.load(e.pointer(_longs.llvm), align=1)


@operation(_bytes)
def load_past(e: Emitter, array: Any, index: Any, offset: Any) -> Any:
    """The 64 bytes that start `offset` bytes past a flat index of an array of any type."""
    start = e.builder.gep(e.pointer(_I8), [e.integer(2, types.int64)])
    return e.builder.load(e.builder.bitcast(start, _BYTES.as_pointer()), align=1)


@operation(types.void)
def store(e: Emitter, array: Any, index: Any, vector: Any) -> None:
    """Write 64 bytes from a flat index of an array."""
    e.builder.store(vector, e.pointer(vector.type), align=1)


@operation(types.void)
def prefetch(e: Emitter, array: Any, index: Any) -> None:
    """Start fetching the cache line at a flat index of an array, to be written."""
    e.call("llvm.prefetch.p0", ir.VoidType(), e.pointer(_I8), _I32(1), _I32(3), _I32(1))


@operation(types.boolean)
def seldom(e: Emitter, condition: Any) -> Any:
    """A condition whose branch should not be given the loop's registers."""
    truth = e.integer(0, types.boolean)
    return e.call("llvm.expect.i1", truth.type, truth, truth.type(0))


@operation(_bytes)
def splat(e: Emitter, byte: Any) -> Any:
    """One byte in every lane."""
    return e.vector(0, _bytes)


@operation(_bytes)
def splat_word(e: Emitter, word: Any) -> Any:
    """Four bytes, repeated. Unlike `splat`, it costs nothing when they come from memory."""
    return e.builder.bitcast(e.vector(0, _words), _BYTES)


@operation(_words)
def words(e: Emitter, word: Any) -> Any:
    """One word in every element."""
    return e.vector(0, _words)


@operation(_words.mask)
def at_most(e: Emitter, vector: Any, limit: Any) -> Any:
    """Which words do not exceed a limit, without sign."""
    return e.builder.icmp_unsigned("<=", vector, e.vector(1, _words))


@operation(_words)
def multiply_high(e: Emitter, vector: Any, factor: Any) -> Any:
    """The upper halves of the products of words with a factor, without sign."""
    wide = ir.VectorType(_I64, WORDS)
    product = e.builder.mul(e.builder.zext(vector, wide), e.builder.zext(e.vector(1, _words), wide))
    return e.builder.trunc(e.builder.lshr(product, wide([32] * WORDS)), _WORDS)


def _shift(e: Emitter, vector: Any, shift: Callable[..., Any]) -> Any:
    return e.builder.bitcast(shift(e.builder.bitcast(vector, _WORDS), e.vector(1, _words)), _BYTES)


@operation(_bytes)
def shift_left(e: Emitter, vector: Any, bits: Any) -> Any:
    """Shift each group of four bytes, as CPUs cannot shift single ones. Mask what crosses between lanes."""
    return _shift(e, vector, e.builder.shl)


@operation(_bytes)
def shift_right(e: Emitter, vector: Any, bits: Any) -> Any:
    """As `shift_left`, the other way."""
    return _shift(e, vector, e.builder.lshr)


@operation(1)
def where(e: Emitter, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two vectors, element by element."""
    return e.builder.select(mask, chosen, otherwise)


@operation(_bytes)
def add_multiple(e: Emitter, total: Any, vector: Any, factor: Any) -> Any:
    """`total + factor * vector`, with each group of four bytes as one integer."""
    total, vector = (e.builder.bitcast(operand, _WORDS) for operand in (total, vector))
    product = e.builder.mul(vector, e.vector(2, _words))
    return e.builder.bitcast(e.builder.add(total, product), _BYTES)


@operation(_bytes)
def count_bits(e: Emitter, vector: Any) -> Any:
    """The number of set bits in each lane."""
    return e.call("llvm.ctpop.v64i8", _BYTES, vector)


@operation(types.int64)
def sum_lanes(e: Emitter, vector: Any) -> Any:
    """The total of the bytes, without sign."""
    wide = e.builder.zext(vector, ir.VectorType(_I32, LANES))
    return e.builder.zext(e.call(f"llvm.vector.reduce.add.v{LANES}i32", _I32, wide), _I64)


@operation(types.uint64)
def lane_bits(e: Emitter, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""
    # The empty assembly hides the mask, which LLVM would otherwise carry past a branch one lane at a time.
    return e.builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [e.builder.bitcast(mask, _I64)], False)


@operation(_bytes.mask)
def bit_lanes(e: Emitter, bits: Any) -> Any:
    """The inverse of `lane_bits`."""
    return e.builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))


@operation(types.int64)
def count_lanes(e: Emitter, mask: Any) -> Any:
    """The number of lanes that a mask selects."""
    return e.builder.ctpop(e.builder.bitcast(mask, _I64))


@operation(_bytes)
def load_table(e: Emitter, array: Any, index: Any) -> Any:
    """The 16 bytes from a flat index of an array, repeated as `look_up` needs them."""
    return e.pick(e.builder.load(e.pointer(_ROW), align=1), (lane % 16 for lane in range(LANES)))


@operation(_bytes)
def look_up(e: Emitter, table: Any, indices: Any) -> Any:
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
