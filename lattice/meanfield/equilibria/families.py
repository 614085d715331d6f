"""Sorting roots into families: sets that a path of equilibria joins."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import cdist

from lattice.meanfield.equilibria.newton import settle
from lattice.meanfield.system import Array, System

_SAMPLES_PER_FACE = 12
_ATTEMPTS = 3


def group_roots(system: System, roots: Array, dimensions: Array) -> list[Array]:
    """Indices into `roots`: one array for each isolated equilibrium, and one of samples for each family."""
    scale = np.where(roots.any(axis=0), roots.max(axis=0, initial=0), 1)
    chosen = np.concatenate((np.flatnonzero(dimensions == 0), *_samples(roots, dimensions, scale)))
    groups = DisjointSet(chosen)
    distances = cdist(roots[chosen] / scale, roots[chosen] / scale)
    first, second = np.triu_indices(len(chosen), 1)
    nearest_first = np.argsort(distances[first, second], kind="stable")
    failures: list[tuple[int, int]] = []
    for a, b in zip(chosen[first[nearest_first]], chosen[second[nearest_first]], strict=True):
        if groups.connected(a, b) or dimensions[a] == dimensions[b] == 0:
            continue
        pair = {groups[a], groups[b]}
        if sum({groups[c], groups[d]} == pair for c, d in failures) >= _ATTEMPTS:
            continue
        if _joined(system, roots[a], roots[b], scale):
            groups.merge(a, b)
        else:
            failures.append((a, b))
    return [np.array(sorted(group)) for group in groups.subsets()]


def _samples(roots: Array, dimensions: Array, scale: Array) -> list[Array]:
    """For each face, roots on its continua that lie far apart, so that every continuum keeps some."""
    samples = []
    for face in np.unique(roots[dimensions > 0] > 0, axis=0):
        candidates = np.flatnonzero((dimensions > 0) & ((roots > 0) == face).all(axis=1))
        points, picked = roots[candidates] / scale, [0]
        while len(picked) < min(_SAMPLES_PER_FACE, len(candidates)):
            picked.append(int(cdist(points, points[picked]).min(axis=1).argmax()))
        samples.append(candidates[picked])
    return samples


def _joined(system: System, a: Array, b: Array, scale: Array) -> bool:
    """Whether roots fill the gap from `a` to `b`: halving it must keep finding roots about midway."""
    left, right = a[None], b[None]
    for _ in range(12):
        halfway = (left + right) / 2
        middle, converged = settle(system, halfway, steps=15)
        gaps = np.linalg.norm((right - left) / scale, axis=1)
        left, right = np.concatenate((left, middle)), np.concatenate((middle, right))
        halves = np.linalg.norm((right - left) / scale, axis=1)
        if not (converged & system.admissible(middle)).all() or (halves > 0.85 * np.tile(gaps, 2)).any():
            return False
        if len(gaps) > 1 and np.allclose(middle, halfway, rtol=1e-10, atol=0):  # a straight line of roots
            return True
        # A break in the path cannot shrink, so it ends up among the longest pieces.
        longest = np.argsort(-halves)[:8]
        left, right = left[longest], right[longest]
    return True
