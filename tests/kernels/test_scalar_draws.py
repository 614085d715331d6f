"""The scalar engine's bonds, against plain NumPy."""

import numpy as np
import pytest
from numba import njit

import lattice
from lattice.simulation.engines.encoding import encode_geometry
from lattice_kernels.bonds import BLOCK, ROW
from lattice_kernels.randomness import new_stream
from lattice_kernels.scalar import drawing
from lattice_kernels.vectors import high_product


@njit
def draw_block(geometry, stream, block):
    drawing.draw_bonds(geometry, stream, block)


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("size", [(3, 3), (5, 64), (7, 96), (4, 255), (1001, 6), (3, 100_003), (3001, 3000)])
def test_the_second_site_is_the_first_ones_neighbour(size, boundary):
    habitat = lattice.load("rugumisa2012", {"habitat.size": size, "habitat.boundary": boundary}).habitat
    geometry, stream = encode_geometry(habitat, False), new_stream(np.random.default_rng(1))
    blocks = np.zeros((3000, drawing.BOND_ROWS_END), np.uint32)
    for block in blocks:
        draw_block(geometry, stream, block)
    first, second, landing, spare = blocks.reshape(3000, -1, ROW)[:, :4, :BLOCK].swapaxes(0, 1)
    down, across = np.moveaxis(np.array(habitat.steps)[spare % 4], -1, 0)
    row, column = first // size[1] + down, first % size[1] + across
    leaves = (row >= size[0]) | (column < 0) | (column >= size[1])
    stopped = leaves & (boundary == "closed")
    assert leaves.any()
    np.testing.assert_array_equal(second, np.where(stopped, first, row % size[0] * size[1] + column % size[1]))
    np.testing.assert_array_equal(landing == drawing.EDGE, stopped & (landing != drawing.VOID))


@njit
def upper_half(a, b):
    return high_product(a, b)


def test_the_upper_half_of_a_product():
    for a, b in [
        (2**64 - 1, 2**64 - 1),
        (2**63, 2),
        *np.random.default_rng(1).bit_generator.random_raw((20, 2)).tolist(),
    ]:
        assert upper_half(np.uint64(a), np.uint64(b)) == a * b >> 64
