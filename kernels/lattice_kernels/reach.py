"""Counting, in every lane, the sites that hold a species or lie beside one that does: the species' *reach*."""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import inline, kernel
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Plane, Planes, holding, load_plane, plane
from lattice_kernels.vectors import store

_GROUP = 15  # sites, whose count fits in four planes that stay in registers


@kernel
def count_reach(grid: Planes, states: NDArray[np.int64], surroundings: NDArray[np.uint32]) -> NDArray[np.int64]:
    """By lane, how many rows of `surroundings` list a site that is in one of `states`."""
    occupied = np.empty(len(grid) * PLANE, np.uint64)
    for site in range(len(grid)):
        lanes = plane(0)
        for state in states:
            lanes = lanes | holding(grid, site, state)
        store(occupied, site * PLANE, lanes)

    digits = 4
    while len(surroundings) >> digits:
        digits += 1
    total = np.zeros(digits * PLANE, np.uint64)
    for start in range(0, len(surroundings), _GROUP):
        ones = twos = fours = eights = plane(0)
        for row in range(start, min(start + _GROUP, len(surroundings))):
            carry = plane(0)
            for column in range(surroundings.shape[1]):
                carry = carry | load_plane(occupied, surroundings[row, column] * PLANE)
            ones, carry = ones ^ carry, ones & carry
            twos, carry = twos ^ carry, twos & carry
            fours, eights = fours ^ carry, eights | (fours & carry)
        carry = _add(total, 0, ones, plane(0))
        carry = _add(total, 1, twos, carry)
        carry = _add(total, 2, fours, carry)
        carry = _add(total, 3, eights, carry)
        for digit in range(4, digits):
            carry = _add(total, digit, plane(0), carry)

    reach = np.zeros(LANES, np.int64)
    for digit in range(digits):
        for long in range(PLANE):
            bits = np.int64(total[digit * PLANE + long])
            for bit in range(64):
                reach[np.uint64(64 * long + bit)] += (bits >> bit & 1) << digit
    return reach


@inline
def _add(total: Planes, digit: int, addend: Plane, carry: Plane) -> Plane:
    """A full adder on one binary digit of `total`. Returns the carry to the next."""
    old = load_plane(total, digit * PLANE)
    store(total, digit * PLANE, old ^ addend ^ carry)
    return (old & addend) | (carry & (old ^ addend))
