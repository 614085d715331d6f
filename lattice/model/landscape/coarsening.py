"""Turning each square block of map cells into one site. Blocks at the bottom and right may be cut short."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def majority(chosen: NDArray[np.bool_], among: NDArray[np.bool_], factor: int) -> NDArray[np.bool_]:
    """The blocks in which some cells are `chosen`, and at least half as many as are `among`."""
    votes = _block_sums(chosen, factor)
    return (votes > 0) & (2 * votes >= _block_sums(among, factor))


def plurality(
    labels: NDArray[np.uint8], candidates: Sequence[int], among: NDArray[np.bool_], factor: int
) -> NDArray[np.uint8]:
    """The label that most of each block's cells `among` have. Ties go to the later of `candidates`."""
    most = np.zeros_like(_block_sums(among, factor))
    winners = np.full(most.shape, candidates[0], np.uint8)
    for label in candidates:
        votes = _block_sums(among & (labels == label), factor)
        winners[(votes > 0) & (votes >= most)] = label
        most = np.maximum(most, votes)
    return winners


def centres(states: NDArray[np.uint8], factor: int) -> NDArray[np.uint8]:
    """The middle cell of each block. Sampling keeps densities, where a vote would erase a sparse species."""
    starts = [np.arange(0, side, factor) for side in states.shape]
    rows, columns = (
        (start + np.minimum(start + factor, side)) // 2 for start, side in zip(starts, states.shape, strict=True)
    )
    sampled: NDArray[np.uint8] = states[np.ix_(rows, columns)]
    return sampled


def _block_sums(cells: NDArray[np.bool_], factor: int) -> NDArray[np.int32]:
    across = np.add.reduceat(cells, np.arange(0, cells.shape[1], factor), axis=1, dtype=np.int32)
    return np.add.reduceat(across, np.arange(0, cells.shape[0], factor), axis=0, dtype=np.int32)
