"""Learning which lanes of a weighted ensemble matter most: those that are likeliest to die out before they recover.

That chance is the *committor*. The count alone says little of it, since scattered individuals recover far more surely
than as many in one clump. So lanes are sorted into *cells* by their count and their *reach*, the number of sites that
hold the species or touch one that does. The moves between cells make a Markov state model, whose committor guides the
next round. A poor guide adds noise, but no bias.

Aristoff, D. and Zuckerman, D. M. (2020). Optimizing weighted ensemble sampling of steady states. Multiscale Modeling
and Simulation 18, 646-673.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from lattice.simulation.jobs import Arrays
from lattice_kernels.resampling import BIN_WIDTH

_LEVELS_PER_ROOT, _LOGARITHMIC_FROM = 4, 256
_PRIOR_RECOVERIES = 2.0  # from each cell, so that a handful of moves cannot make it seem important
_SHARE_OF_USUAL = 0.3  # the lanes that stay in usual states, for each that is on the way to extinction

_Floats = NDArray[np.float64]


class Guide(NamedTuple):
    """How a round resamples."""

    log_importance: _Floats  # by cell
    is_learned: bool  # if not, it only puts each level of the count in a bin of its own
    interval: float  # between resamplings, at first; 0 if unknown


def levels_of(sites: int) -> NDArray[np.int16]:
    """The level of each count up to `sites`.

    Low counts have one each. Then levels are even in the square root, in which demographic noise is the same at all
    counts, and at last in the logarithm, so that they stay few.
    """
    counts = np.arange(sites + 1)
    roots = np.sqrt(np.minimum(counts, _LOGARITHMIC_FROM)) * (1 + np.log(np.maximum(counts / _LOGARITHMIC_FROM, 1)) / 2)
    return np.minimum(counts, _LEVELS_PER_ROOT * roots).astype(np.int16)


class Learner:
    """Pools the moves of all rounds so far.

    Attributes:
        guide: For the next round. It is learned once an extinction has been seen.
    """

    def __init__(self, sites: int) -> None:
        self._levels = levels_of(sites)
        self._side = int(self._levels[-1]) + 1
        self._count_levels = np.arange(self._side).repeat(self._side)  # by cell
        self._moves = sparse.csr_array((self._side**2,) * 2)
        self.guide = Guide(-BIN_WIDTH * self._count_levels.astype(np.float64), False, 0.0)

    def learn(self, batches: Sequence[Arrays]) -> None:
        """Take the `moves` and `occupancy` out of a round's outcomes, and improve the guide."""
        occupancy = np.zeros(self._side**2)
        for batch in batches:
            (left, reached, times), held = batch.pop("moves"), batch.pop("occupancy")
            self._moves += sparse.csr_array((times, (left, reached)), shape=self._moves.shape)
            occupancy[: len(held)] += held / len(batches)
        mean = np.mean([batch["distribution"] @ np.arange(len(batch["distribution"])) for batch in batches])
        committor = self._committor(recovered=max(int(self._levels[math.ceil(round(mean, 6))]), 2))
        interval = float(np.median([batch["interval"] for batch in batches]))
        if at_risk := occupancy @ committor:
            # Rounded, so that the last digits, which differ between machines, change no round.
            self.guide = Guide(np.log1p(committor / (_SHARE_OF_USUAL * at_risk)).round(2), True, interval)
        else:
            self.guide = self.guide._replace(interval=interval)

    def _committor(self, recovered: int) -> _Floats:
        """By cell, the chance of dying out before the count is back at the level `recovered`."""
        visits, committor = self._moves.sum(axis=1), (self._count_levels == 0).astype(float)
        low = np.flatnonzero((visits > 0) & (self._count_levels > 0) & (self._count_levels < recovered))
        if len(low):
            moves = self._moves[low]
            balance = sparse.diags(visits[low] + _PRIOR_RECOVERIES) - moves[:, low]
            # With pivots on the diagonal, terms of one sign are summed, so the smallest chances keep their digits.
            factors = splu(sparse.csc_matrix(balance), "NATURAL", diag_pivot_thresh=0)
            committor[low] = factors.solve(moves @ committor)
        # No cell is taken as safer than one with more individuals and more reach. That fills in those seldom seen.
        falling = committor.reshape(self._side, self._side)[::-1, ::-1]
        return np.maximum.accumulate(np.maximum.accumulate(falling, axis=0), axis=1)[::-1, ::-1].ravel()
