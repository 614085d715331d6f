"""Operations on vectors: of 64 bytes, of 16 words of 32 bits, and of 8 longs of 64.

All arithmetic is on integers, so results do not depend on the CPU.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike, NDArray

from lattice_kernels.vector_types import VECTOR_BYTES, Emitter, VectorType, operation

BYTES, WORDS, LONGS = VECTOR_BYTES, VECTOR_BYTES // 4, VECTOR_BYTES // 8

_HUGE_PAGE = 2**21
_LAZY = 2**25  # from this size on, zeros come fresh from the system and cost nothing until they are used

# Vectors, in annotations.
Bytes = Any
Words = Any

_bytes, _words, _longs = VectorType(8), VectorType(32), VectorType(64)
_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_BYTES, _WORDS = _bytes.llvm, _words.llvm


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


@operation(types.void)
def store(e: Emitter, array: Any, index: Any, vector: Any) -> None:
    """Write any vector from a flat index of an array."""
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
    """One byte in every element."""
    return e.vector(0, _bytes)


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


@operation(1)
def where(e: Emitter, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two vectors, element by element."""
    return e.builder.select(mask, chosen, otherwise)


@operation(types.int64)
def sum_bytes(e: Emitter, vector: Any) -> Any:
    """The total of the bytes, without sign."""
    wide = e.builder.zext(vector, ir.VectorType(_I32, BYTES))
    return e.builder.zext(e.call(f"llvm.vector.reduce.add.v{BYTES}i32", _I32, wide), _I64)


@operation(types.uint64)
def mask_bits(e: Emitter, mask: Any) -> Any:
    """A mask of bytes as an integer, with element 0 in the lowest bit."""
    return e.builder.bitcast(mask, _I64)


@operation(_words)
def spread_bits(e: Emitter, array: Any, index: Any, part: Any) -> Any:
    """That group of 16 bits past a flat index of an array, one bit to a word."""
    bits = e.builder.load(e.builder.gep(e.pointer(ir.IntType(WORDS)), [e.integer(2, types.int64)]))
    return e.builder.zext(e.builder.bitcast(bits, _words.mask.llvm), _WORDS)


@operation(_words)
def trailing_zeros(e: Emitter, vector: Any) -> Any:
    """The zeros below each word's lowest set bit: 32 if it has none."""
    return e.call("llvm.cttz.v16i32", _WORDS, vector, ir.IntType(1)(0))


@operation(types.int64)
def count_true(e: Emitter, mask: Any) -> Any:
    """The number of elements that a mask selects."""
    return e.builder.ctpop(e.builder.bitcast(mask, _I64))


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two.

    Many start on a huge page instead, which NumPy asks for in blocks of two or more: one fault then does for 512.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    alignment, spare = (_HUGE_PAGE, 2 * _HUGE_PAGE) if size > _HUGE_PAGE // 4 else (BYTES, BYTES)
    raw = np.empty(size + spare, np.uint8) if size < _LAZY else np.zeros(size + spare, np.uint8)
    start = -raw.ctypes.data % alignment
    if size < _LAZY:
        raw[start : start + size] = 0
    return raw[start : start + size].view(dtype).reshape(shape)
