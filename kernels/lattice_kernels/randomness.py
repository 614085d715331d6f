"""The generator of the inner loops: SplitMix64, with a key so that streams cannot overlap.

Each word is a hash of its position, so a loop that draws many has no chain of dependence and vectorises.
A stream is an array of two words: the counter and the key.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import inline
from lattice_kernels.vectors import store_word

Stream = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW, _HALF = np.uint64(2**32 - 1), np.uint64(32)


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.bit_generator.random_raw(2)


@inline
def fill(stream: Stream, array: NDArray[Any], start: int, words: int) -> None:
    """Write `words` times 64 random bits into `array`, from its item `start`."""
    counter, key = stream[0], stream[1]
    for k in range(words):
        counter += _GOLDEN
        store_word(array, start, k, _mix(counter, key))
    stream[0] = counter


@inline
def next_word(stream: Stream) -> np.uint64:
    stream[0] += _GOLDEN
    return _mix(stream[0], stream[1])


@inline
def _mix(counter: np.uint64, key: np.uint64) -> np.uint64:
    bits = (counter ^ (counter >> np.uint64(30)) ^ key) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def next_uniform(stream: Stream) -> float:
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@inline
def scale_down(bits: np.uint32, count: int) -> tuple[np.uint32, np.uint32]:
    """An index below `count` from 32 random bits, and the remainder.

    The index is exactly uniform among the draws whose remainder is at least `unfair_below(count)` (Lemire).
    """
    product = np.uint64(bits) * np.uint64(np.uint32(count))
    return np.uint32(product >> _HALF), np.uint32(product)


@inline
def fill_indices(
    stream: Stream, array: NDArray[np.uint32], count: int, choices: int, indices: int, remainders: int
) -> None:
    """Write `count` results of `scale_down` into `array`, from the items `indices` and `remainders`.

    Each word gives two, and they stay packed: moving halves between vector lanes would double the cost.
    """
    counter, key, factor = stream[0], stream[1], np.uint64(np.uint32(choices))
    for k in range(count // 2):
        counter += _GOLDEN
        bits = _mix(counter, key)
        one, other = (bits & _LOW) * factor, (bits >> _HALF) * factor
        store_word(array, indices, k, (one >> _HALF) | (other & ~_LOW))
        store_word(array, remainders, k, (one & _LOW) | (other << _HALF))
    stream[0] = counter


@inline
def unfair_below(count: int) -> np.uint32:
    return np.uint32(2**32 % max(count, 1))


def draws_per_hit(count: int) -> float:
    """The mean number of draws, unfair ones included, between two of one index among `count`."""
    return 2**32 / (2**32 // count) if count else 0.0
