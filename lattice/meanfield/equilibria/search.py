"""Finding the roots on every face, from starts spread over many orders of magnitude."""

import numpy as np

from lattice.core.errors import SolverError
from lattice.meanfield.equilibria.newton import linearise, settle, usual_size
from lattice.meanfield.system import Array, Mask, System

MAX_ROUNDS = 12
# The most matrix entries that Newton's method holds at once.
_CHUNK = 150_000


def find_roots(system: System, faces: Mask, effort: int = 12, seed: int = 0) -> tuple[Array, Array]:
    """Distinct roots, and for each the dimension of the continuum through it on its own face.

    Each round makes `effort` starts for each free variable of each face. Rounds go on until one finds no
    isolated root that is new. The generator is seeded, so the answer never varies.
    """
    random = np.random.default_rng(seed)
    free = np.maximum(faces.sum(axis=1) - len(system.pools), 0)
    supports = np.repeat(faces, 1 + effort * np.minimum(free, 6), axis=0)
    if not system.bounded:  # its scale is unknown, and a small batch costs hardly less than a larger one
        supports = np.repeat(supports, 1 + 30 * effort // max(len(supports), 1), axis=0)
    roots, isolated = np.zeros((0, faces.shape[1])), -1
    for _ in range(MAX_ROUNDS):
        starts = _scatter(system, supports, roots, random)
        roots = distinct(system, np.concatenate((roots, roots_from(system, starts, random))))
        dimensions = continuum_dimensions(system, roots)
        previously, isolated = isolated, int(np.count_nonzero(dimensions == 0))
        if isolated == previously:
            return roots, dimensions
    raise SolverError(
        f"new equilibria still appear after {isolated} were found, so the list would be incomplete; "
        "check the equations for rates that cancel to rounding"
    )


def roots_from(system: System, starts: Array, random: np.random.Generator) -> Array:
    """The roots that `starts` lead to, with repeats."""
    # A start holds the piece of the equations that applies at another point of its face, drawn over a vast
    # range. So a piece that applies only to a tiny stock is searched as well as any.
    elsewhere = starts * 10.0 ** random.choice([-20, 0, 0, 3], starts.shape)
    sides = system.sides(np.where(random.random((len(starts), 1)) < 0.5, starts, elsewhere))
    per_head = random.random(len(starts)) < 0.75
    fading = random.choice([0, 0, 0.25, 0.6], len(starts))
    roots = []
    for part in np.array_split(np.arange(len(starts)), 1 + starts.size * starts.shape[1] // _CHUNK):
        ends, converged = settle(system, starts[part], sides[part], per_head[part], fading[part])
        ends = ends[converged][system.admissible(ends[converged])]
        # A root of a held piece counts only if the true equations agree.
        checked, converged = settle(system, ends, steps=40)
        roots.append(checked[converged & np.isclose(checked, ends, rtol=1e-4, atol=0).all(axis=1)])
    return np.concatenate(roots)


def distinct(system: System, roots: Array) -> Array:
    """`roots` without repeats. Of two that differ by a negligible population, the one without it stays."""
    negligible = 1e-11 * min(usual_size(system), 1)
    remaining, kept = roots[np.argsort(np.count_nonzero(roots, axis=1), kind="stable")], []
    while len(remaining):
        kept.append(remaining[0])
        remaining = remaining[(abs(remaining - kept[-1]) > 1e-6 * kept[-1] + negligible).any(axis=1)]
    return np.array(kept).reshape(-1, roots.shape[1])


def continuum_dimensions(system: System, roots: Array) -> Array:
    """For each root, in how many directions on its face the roots go on."""
    with np.errstate(all="ignore"):
        slopes, _ = linearise(system, roots)
    held_at_zero = np.eye(roots.shape[1]) * (roots == 0)[:, None, :]
    _, strengths, directions = np.linalg.svd(np.hstack((slopes, held_at_zero)), full_matrices=False)
    # A double root has a flat direction too, but a step along it leads back to where it began.
    root, direction = np.nonzero(strengths < 1e-7)
    ends, converged = settle(system, roots[root] * (1 + 0.02 * directions[root, direction]), steps=40)
    stayed_away = (abs(ends - roots[root]) > 1e-3 * roots[root]).any(axis=1)
    nearby = (abs(ends - roots[root]) <= 0.05 * roots[root]).all(axis=1)
    return np.bincount(root[converged & stayed_away & nearby], minlength=len(roots))


def _scatter(system: System, supports: Mask, known: Array, random: np.random.Generator) -> Array:
    """One start on each of `supports`. Its sizes are drawn around the model's start and the known roots."""
    count, size = supports.shape
    if system.bounded:
        sizes = random.exponential(size=(count, len(system.populations))) ** random.choice([0.5, 1, 3], (count, 1))
        weights = system.uncorrelated(sizes) * random.lognormal(0, 0.3, (count, size)) * supports
        shares: Array = weights * ((system.totals / (weights @ system.pools.T)) @ system.pools)
        return shares
    hints = np.vstack((system.start, np.ones(size), known))
    centres = hints[random.integers(len(hints), size=(count, size)), np.arange(size)]
    decades = random.uniform(-1, 1, (count, size)) * random.choice([0.5, 1, 2, 5, 11], (count, 1))
    starts: Array = np.where(centres > 0, centres, usual_size(system)) * 10**decades * supports
    return starts
