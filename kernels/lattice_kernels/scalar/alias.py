"""Walker's alias tables, which choose among any number of outcomes with one comparison.

A site's byte is its state, plus `FISHED` if harvests act there. There is a table for each pair of profiles on a
bond, then one for each profile at an edge, and last one for attempts that land on nothing.
"""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.channels import ANY
from lattice_kernels.compiling import hot_kernel

FISHED = 16
CODES = 2 * FISHED

# An attempt's spare word chooses a column, and gives the top bits of its luck. The other bits of the luck are drawn
# only in a tie, once in four million attempts.
THRESHOLD_BITS = 52
TIE_BITS = 30


def count_tables(profiles: int) -> int:
    return profiles**2 + profiles + 1


@hot_kernel
def fill_alias(
    channels: NDArray[np.int64],
    chances: NDArray[np.float64],
    states: int,
    weights: NDArray[np.int64],
    alias: NDArray[np.uint32],
    tie_breaks: NDArray[np.uint32],
) -> None:
    """Write the tables for `chances[profile, gate]`, with `weights[2, columns]` as room to work in.

    `alias[column, table, first byte, second byte]` is the top bits of the threshold, and then four bytes: what the
    two sites become if the luck is not below it, and if it is. `tie_breaks` has the threshold's other bits.
    """
    columns, profiles, unit = len(alias), len(chances), 1 << THRESHOLD_BITS
    for table in range(alias.shape[1]):
        is_bond = table < profiles**2
        ends = (table // profiles, table % profiles) if is_bond else (table - profiles**2, 0)
        for pair in range(states**2):
            a, b, outcomes = pair // states, pair % states, 1
            for column in range(columns):  # rows 0 and 1: an outcome's weight, and the bits that it flips
                weights[0, column] = weights[1, column] = 0
            weights[0, 0] = columns * unit
            for k in range(len(channels) if ends[0] < profiles else 0):
                first, second = channels[k, 2], channels[k, 3]
                if (first == ANY or first == a) and (second == ANY or (second == b and is_bond)):  # noqa: SIM109
                    flips = (first ^ channels[k, 4]) | (second ^ channels[k, 5]) << 8
                    weight, place = int(chances[ends[channels[k, 1]], channels[k, 0]] * columns * unit), 1
                    while place < outcomes and weights[1, place] != flips:
                        place += 1
                    outcomes, weights[1, place] = max(outcomes, place + 1), flips
                    weights[0, place] += weight
                    weights[0, 0] -= weight
            for column in range(columns):
                # The lightest outcome that is left fits in a column, and the heaviest can always fill the rest.
                light = heavy = column
                for place in range(column, columns):
                    light = place if weights[0, place] < weights[0, light] else light
                    heavy = place if weights[0, place] >= weights[0, heavy] else heavy
                threshold = min(max(weights[0, light], 0), unit)
                flips = weights[1, heavy] | weights[1, light] << 16
                weights[0, heavy] -= unit - threshold
                weights[0, light], weights[1, light] = weights[0, column], weights[1, column]
                for fished in range(4):
                    here, there = a + FISHED * (fished >> 1), b + FISHED * (fished & 1)
                    alias[column, table, here, there, 0] = threshold >> TIE_BITS
                    alias[column, table, here, there, 1] = flips ^ (here | there << 8) * 0x10001
                    tie_breaks[column, table, here, there] = threshold & ((1 << TIE_BITS) - 1)
