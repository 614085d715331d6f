"""Where a particle tries to go next: a step within a mixture of normals that is fitted to other particles.

Every step leaves the mixture itself unchanged, so the Metropolis ratio is the same for all sizes of step:
the target's ratio over the mixture's.
"""

from typing import NamedTuple, Self

import numpy as np

from lattice.inference.arrays import Array

_MOST_PARTS = 6
_POINTS_PER_DIMENSION = 10  # in each part, so that its covariance is not noise
_ROUNDS = 8  # of expectation and maximisation; a rough fit costs only a few rejections
# A particle sticks wherever the mixture is far thinner than the target. So one more part is a wider copy of the
# whole, and another is the prior.
_WIDE_SHARE, _WIDE_SPREAD, _PRIOR_SHARE = 0.05, 1.8, 0.01


class Mixture(NamedTuple):
    shares: Array  # [part]
    centres: Array  # [part, dimension]
    factors: Array  # [part, dimension, dimension], lower triangular

    @classmethod
    def around(cls, points: Array, random: np.random.Generator) -> Self:
        """A mixture that follows `points`, round bends and into separate clusters."""
        count, dimensions = points.shape
        centre = points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(points.T))
        whole = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-20))
        white = (points - centre) @ np.linalg.inv(whole).T
        parts = min(max(count // (_POINTS_PER_DIMENSION * dimensions + 20), 1), _MOST_PARTS)
        seeds = white[random.choice(count, parts, replace=False)]
        fitted = cls(np.full(parts, 1 / parts), seeds, np.tile(np.eye(dimensions), (parts, 1, 1)))
        for _ in range(_ROUNDS if parts > 1 else 1):
            fitted = cls._of_members(white, fitted._membership(white)[0] + 1e-12)
        return cls(
            np.append((1 - _WIDE_SHARE - _PRIOR_SHARE) * fitted.shares, [_WIDE_SHARE, _PRIOR_SHARE]),
            np.vstack((centre + fitted.centres @ whole.T, centre, np.zeros(dimensions))),
            np.concatenate((whole @ fitted.factors, [_WIDE_SPREAD * whole, np.eye(dimensions)])),
        )

    @classmethod
    def _of_members(cls, points: Array, membership: Array) -> Self:
        sizes, dimensions = membership.sum(axis=1), points.shape[1]
        centres = membership @ points / sizes[:, None]
        offsets = points - centres[:, None]
        scatter = (offsets * membership[..., None]).swapaxes(1, 2) @ offsets
        # A little of a round shape of the part's own size, so that a few copies of one point cannot flatten it.
        size = np.trace(scatter, axis1=1, axis2=2) / (dimensions * sizes) + 1e-6
        covariances = (scatter + 0.5 * size[:, None, None] * np.eye(dimensions)) / (sizes[:, None, None] + 0.5)
        return cls(sizes / sizes.sum(), centres, np.linalg.cholesky(covariances))

    def _membership(self, points: Array) -> tuple[Array, Array]:
        """Each part's share of the density at each point, and the logarithm of that density, less a constant."""
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)
        heights = np.log(self.shares) - np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        logs = heights[:, None] - 0.5 * np.einsum("pnd,pnd->pn", white, white)
        highest = logs.max(axis=0)
        densities = np.exp(logs - highest)
        total = densities.sum(axis=0)
        return densities / total, highest + np.log(total)

    def step(self, points: Array, sizes: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """New points, and the logarithm of the mixture's density at the old over that at the new.

        A size of 1 is a fresh draw from the whole mixture. A smaller one is a Crank-Nicolson step within a part
        that the point belongs to.
        """
        membership, before = self._membership(points)
        chances = np.where(sizes == 1, self.shares[:, None], membership)
        part = (chances.cumsum(axis=0)[:-1] < random.random(len(points))).sum(axis=0)
        noise = np.einsum("nij,nj->ni", self.factors[part], random.standard_normal(points.shape))
        size, centres = sizes[:, None], self.centres[part]
        moved = centres + np.sqrt(1 - size**2) * (points - centres) + size * noise
        return moved, before - self._membership(moved)[1]
