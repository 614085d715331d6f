"""Alias tables, which choose among any number of outcomes with one comparison.

See Walker (1977), "An efficient method for generating discrete random variables with general distributions", ACM
Transactions on Mathematical Software 3, 253-256.

A site's byte is its state, plus `FISHED` if harvests act there. There is a table for each pair of zones on a
bond, then one for each zone at an edge, and last one for attempts that land on nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import ANY, Channel
from lattice_kernels.compiling import hot_kernel, inline

FISHED = 16
CODES = 2 * FISHED
BAND = 4  # columns that lie side by side, so that the few states of a model take few cache lines

# An attempt's spare word chooses a column, and gives the top bits of its variate. The other bits are drawn only in a
# tie, once in four million attempts.
THRESHOLD_BITS = 52
TIE_BITS = 30
GAIN_SHIFT = 21  # so that the results of a block can be added up, and their bytes not carry into their gains
_FULL_COLUMN = 1 << THRESHOLD_BITS

CHANNEL = np.dtype([(name, np.int64) for name in Channel._fields])


class Outcomes(NamedTuple):
    """Scratch for what can happen to one pair of states. It has an entry a column, and the first is nothing."""

    weights: NDArray[np.int64]  # `_FULL_COLUMN` fills one column
    flips: NDArray[np.int64]  # the bits that change: the first site's in the low byte, and the second's in the next


class AliasTables(NamedTuple):
    """An *entry* is [band, table, first byte, second byte, column within the band], and takes two places in each array.

    The first place in `entries` has the threshold: its top bits in the low half, and its `TIE_BITS` in the high half.
    The second has two results: in the low half for a variate that is not below the threshold, and in the high half for
    one that is. A result is the two sites' new bytes, and from `GAIN_SHIFT` on the change in the first harvest's stock.
    """

    entries: NDArray[np.uint64]
    gains: NDArray[np.int8]  # [harvest, place]: the change in its stock under each of the two results


def count_tables(zones: int) -> int:
    return zones**2 + zones + 1


@hot_kernel
def fill_alias(
    channels: NDArray[Any],
    chances: NDArray[np.float64],
    states: int,
    harvested: NDArray[np.int64],
    outcomes: Outcomes,
    alias: AliasTables,
) -> None:
    """Write the tables for `chances[zone, reaction]`, and for harvests that take the states `harvested`."""
    tables = len(chances) ** 2 + len(chances) + 1
    for table in range(tables):
        for pair in range(states**2):
            a, b = pair // states, pair % states
            _list_outcomes(channels, chances, table, a, b, outcomes)
            for column in range(len(outcomes.weights)):
                threshold, flips = _take_column(outcomes, column)
                for fished in range(4):
                    here, there = a + FISHED * (fished >> 1), b + FISHED * (fished & 1)
                    entry = (((column // BAND * tables + table) * CODES + here) * CODES + there) * BAND + column % BAND
                    _write_entry(alias, harvested, 2 * entry, here | there << 8, threshold, flips)


@inline
def _write_entry(
    alias: AliasTables, harvested: NDArray[np.int64], place: int, before: int, threshold: int, flips: int
) -> None:
    results = 0
    for below in range(2):
        result = after = before ^ (flips >> 16 * below & 0xFFFF)
        for harvest in range(len(harvested)):
            code = FISHED + harvested[harvest]
            gain = (after & 255 == code) + (after >> 8 == code) - (before & 255 == code) - (before >> 8 == code)
            alias.gains[harvest, place + below] = gain
            result |= 0 if harvest else gain << GAIN_SHIFT & 0xFFFFFFFF
        results |= result << 32 * below
    alias.entries[place] = threshold >> TIE_BITS | (threshold & (1 << TIE_BITS) - 1) << 32
    alias.entries[place + 1] = results


@inline
def _list_outcomes(
    channels: NDArray[Any], chances: NDArray[np.float64], table: int, a: int, b: int, outcomes: Outcomes
) -> None:
    """Gather the channels that apply to the states `a` and `b`. Those with the same effect are one outcome."""
    weights, flips = outcomes
    columns, zones, listed = len(weights), len(chances), 1
    for column in range(columns):
        weights[column] = flips[column] = 0
    weights[0] = columns * _FULL_COLUMN
    is_bond = table < zones**2
    ends = (table // zones, table % zones) if is_bond else (table - zones**2, 0)
    for k in range(len(channels) if ends[0] < zones else 0):
        channel = channels[k]
        if (channel.first == ANY or channel.first == a) and (
            channel.second == ANY or (channel.second == b and is_bond)
        ):
            effect = (channel.first ^ channel.new_first) | (channel.second ^ channel.new_second) << 8
            weight, place = int(chances[ends[channel.end], channel.reaction] * columns * _FULL_COLUMN), 1
            while place < listed and flips[place] != effect:
                place += 1
            listed, flips[place] = max(listed, place + 1), effect
            weights[place] += weight
            weights[0] -= weight


@inline
def _take_column(outcomes: Outcomes, column: int) -> tuple[int, int]:
    """Fill a column from the outcomes that are left. Returns its threshold, and the flips above and below that."""
    weights, flips = outcomes
    # The lightest outcome fits in a column, and the heaviest can always fill the rest.
    light = heavy = column
    for place in range(column, len(weights)):
        light = place if weights[place] < weights[light] else light
        heavy = place if weights[place] >= weights[heavy] else heavy
    threshold, both = min(max(weights[light], 0), _FULL_COLUMN), flips[heavy] | flips[light] << 16
    weights[heavy] -= _FULL_COLUMN - threshold
    weights[light], flips[light] = weights[column], flips[column]
    return threshold, both
