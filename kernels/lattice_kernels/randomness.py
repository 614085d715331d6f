"""The generator of the inner loops: NumPy's SFC64, nine times over.

Eight run side by side in a vector to fill blocks, and the ninth serves single draws. It needs no
multiplication, which AVX2 and NEON lack for 64 bits.
"""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import inline
from lattice_kernels.vectors import (
    BYTES,
    LONGS,
    Words,
    aligned_zeros,
    at_most,
    load_longs,
    load_words,
    multiply_high,
    store,
    words,
)

Stream = NDArray[np.uint64]

# A stream holds each of the four parts of the state for eight generators, and then the ninth's whole.
_A, _B, _C, _COUNTER, _SINGLE = range(0, 5 * LONGS, LONGS)
STREAM_WORDS = _SINGLE + 4


def new_stream(rng: np.random.Generator) -> Stream:
    stream = aligned_zeros((STREAM_WORDS,), np.uint64)
    stream[:] = rng.bit_generator.random_raw(len(stream))
    return stream


@inline
def fill(stream: Stream, array: NDArray[Any], start: int, count: int) -> None:
    """Write random bits into `count` items of `array` from `start`. They must make whole vectors."""
    a, b, c = load_longs(stream, _A), load_longs(stream, _B), load_longs(stream, _C)
    counter, step = load_longs(stream, _COUNTER), BYTES // array.itemsize
    for k in range(count // step):
        bits, a, b, c, counter = _step(a, b, c, counter)
        store(array, start + k * step, bits)
    store(stream, _A, a)
    store(stream, _B, b)
    store(stream, _C, c)
    store(stream, _COUNTER, counter)


@inline
def next_word(stream: Stream) -> np.uint64:
    bits, stream[_SINGLE], stream[_SINGLE + 1], stream[_SINGLE + 2], stream[_SINGLE + 3] = _step(
        stream[_SINGLE], stream[_SINGLE + 1], stream[_SINGLE + 2], stream[_SINGLE + 3]
    )
    return uint64(bits)


@inline
def _step(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The output and the next state, of one generator or a vector of them."""
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return bits, b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1)


@inline
def next_uniform(stream: Stream) -> float:
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@inline
def scale_down(bits: np.uint32, count: int) -> tuple[np.uint32, np.uint32]:
    """An index below `count` from 32 random bits, and the remainder.

    The index is exactly uniform among the draws whose remainder is at least `unfair_below(count)`: Lemire, D.
    (2019). Fast random integer generation in an interval. ACM Transactions on Modeling and Computer Simulation 29, 3.
    """
    product = np.uint64(bits) * np.uint64(np.uint32(count))
    return np.uint32(product >> uint64(32)), np.uint32(product)


@inline
def load_indices(array: NDArray[np.uint32], start: int, count: int, unfair: np.uint32) -> tuple[Words, Any]:
    """As `scale_down`, for a vector of random words in `array`: the indices, and a mask of the fair ones."""
    bits = load_words(array, start)
    return multiply_high(bits, count), at_most(words(unfair), bits * count)


@inline
def unfair_below(count: int) -> np.uint32:
    return np.uint32(2**32 % max(count, 1))


def draws_per_hit(count: int) -> float:
    """The mean number of draws, unfair ones included, between two of one index among `count`."""
    return 2**32 / (2**32 // count) if count else 0.0
