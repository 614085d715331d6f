"""The kernels' random bits and bonds, against plain NumPy."""

import numpy as np
import pytest
from numba import njit

import lattice
from lattice.simulation.engines.encoding import encode_geometry
from lattice_kernels import bonds
from lattice_kernels.randomness import fill, new_stream, next_word


@njit
def draw_bits(stream, blocks, singles):
    for row in blocks:
        fill(stream, row, 0, len(row))
    for k in range(len(singles)):
        singles[k] = next_word(stream)


@njit
def draw_block(geometry, stream, block):
    bonds.draw_bonds(geometry, stream, block)


def sfc64(state, count):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": state}}
    return generator.random_raw(count)


def test_the_generators_are_numpys_sfc64():
    stream = new_stream(np.random.default_rng(1))
    start, blocks, singles = stream.copy(), np.zeros((3, 80), np.uint64), np.zeros(30, np.uint64)
    draw_bits(stream, blocks, singles)
    side_by_side = np.transpose([sfc64(start[:32][which::8], 30) for which in range(8)])
    np.testing.assert_array_equal(blocks.reshape(30, 8), side_by_side)
    np.testing.assert_array_equal(singles, sfc64(start[32:], 30))


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("size", [(3, 3), (5, 64), (7, 96), (4, 255), (1001, 6), (3, 100_003), (3001, 3000)])
def test_the_second_site_is_the_first_ones_neighbour(size, boundary):
    habitat = lattice.load("rugumisa2012", {"habitat.size": size, "habitat.boundary": boundary}).habitat
    geometry, stream = encode_geometry(habitat, False), new_stream(np.random.default_rng(1))
    blocks = np.zeros((3000, bonds.BOND_ROWS_END), np.uint32)
    for block in blocks:
        draw_block(geometry, stream, block)
    first, second, landing, spare = blocks.reshape(3000, -1, bonds.ROW)[:, :4, : bonds.BLOCK].swapaxes(0, 1)
    down, across = np.moveaxis(np.array(habitat.steps)[spare % 4], -1, 0)
    row, column = first // size[1] + down, first % size[1] + across
    leaves = (row >= size[0]) | (column < 0) | (column >= size[1])
    stopped = leaves & (boundary == "closed")
    assert leaves.any()
    np.testing.assert_array_equal(second, np.where(stopped, first, row % size[0] * size[1] + column % size[1]))
    np.testing.assert_array_equal(landing == bonds.EDGE, stopped & (landing != bonds.VOID))
