"""Finding the roots on every face and every piece of the equations."""

import numpy as np

from lattice.core.errors import SolverError
from lattice.meanfield.equilibria.flow import run_out
from lattice.meanfield.equilibria.newton import LARGEST, is_sharp, linearise, settle, usual_size
from lattice.meanfield.equilibria.starts import own_start, scatter, sign_changes
from lattice.meanfield.system import Array, Mask, System

MAX_ROUNDS = 12
# The most matrix entries that are held at once.
_CHUNK = 100_000
_MAX_CROSSINGS = 12
_MAX_NEIGHBOURS = 1000
_MAX_LINES = 30


def find_roots(system: System, faces: Mask, effort: int = 12, seed: int = 0, patient: bool = True) -> Array:
    """Distinct roots: where trajectories end, and where Newton's method leads from random starts.

    Each round makes `effort` starts for each free variable of each face. If `patient`, rounds go on until one finds
    no isolated root that is new. The generator is seeded, so the answer never varies.
    """
    random, roots = np.random.default_rng(seed), np.zeros((0, faces.shape[1]))
    free = np.maximum(faces.sum(axis=1) - len(system.pools), 0)
    few = np.repeat(faces, np.where(free > 0, 1 + effort // 8, 1), axis=0)
    many = np.repeat(faces, 1 + effort * np.minimum(free, 6), axis=0)
    if system.costly:  # its roots are as few as its populations make them, whatever its variables
        many = np.repeat(faces, 1 + effort * np.minimum(free, 18) // 6, axis=0)
    if system.bounded and system.searchable:  # Newton's method leaps over nothing here
        few = few[:0]
    if not system.bounded:  # its scale is unknown, and a small batch costs hardly less than a larger one
        few = np.repeat(few, 1 + 10 * effort // max(len(few), 1), axis=0)
        many = np.repeat(many, 1 + 30 * effort // max(len(many), 1), axis=0)
        roots = confirmed(system, sign_changes(system, np.zeros((1, faces.shape[1]))))
    starts = np.concatenate((scatter(system, few, roots, random), own_start(system, faces)))
    roots, isolated = distinct(system, np.concatenate((roots, attractors_from(system, starts)))), -1
    if not system.searchable:
        return roots
    seen, scanned = set[bytes](), set[bytes]()
    for _ in range(MAX_ROUNDS):
        found = roots_from(system, scatter(system, many, roots, random), random, seen)
        if patient and not system.bounded:
            # A steep, smooth switch may hide another root, in line with a known one.
            fresh = roots[_first_seen(roots, scanned) & roots.any(axis=1)][:_MAX_LINES]
            found = np.concatenate((found, _settled(system, sign_changes(system, fresh))))
        roots = distinct(system, np.concatenate((roots, found)))
        if not patient:
            return roots
        previously, isolated = isolated, int(np.count_nonzero(continuum_dimensions(system, roots) == 0))
        if isolated == previously:
            return roots
    raise SolverError(
        f"new equilibria still appear after {isolated} were found, so the list would be incomplete; check the "
        "equations for rates that cancel to rounding, or that repeat without end, as sin and mod of a species do"
    )


def attractors_from(system: System, starts: Array) -> Array:
    """The roots at which the trajectories from `starts` end, with repeats."""
    ends = _without_repeats(np.concatenate([run_out(system, starts[part]) for part in _parts(starts)]))
    roots = np.concatenate([_settled(system, ends[part]) for part in _parts(ends)])
    enormous = roots.max(axis=1) > LARGEST * max(usual_size(system), 1)
    return np.concatenate((roots[~enormous], roots[enormous][is_sharp(system, roots[enormous], 1e-8)]))


def roots_from(system: System, starts: Array, random: np.random.Generator, seen: set[bytes]) -> Array:
    """The roots that Newton's method reaches from `starts`, but for those that it has `seen` before.

    Each start holds one piece of the equations, extended past its corners. So a piece that applies only to a tiny
    stock, or only on a narrow ramp, is searched as well as any. A root that lies outside its piece is a start for
    the pieces across the corners that it has passed.
    """
    elsewhere = starts * 10.0 ** random.choice([-20, 0, 0, 3], starts.shape)
    sides = system.sides(np.where(random.random((len(starts), 1)) < 0.5, starts, elsewhere))
    if not system.bounded:
        sides ^= random.random(sides.shape) < random.choice([0, 0.2, 0.5], (len(starts), 1))
    per_head, fading = random.random(len(starts)) < 0.75, random.choice([0, 0, 0.25, 0.6], len(starts))
    found, steps = [], 40 if system.costly else 70
    for _ in range(_MAX_CROSSINGS):
        ends, converged = np.empty_like(starts), np.empty(len(starts), bool)
        for part in _parts(starts):
            ends[part], converged[part] = settle(system, starts[part], sides[part], per_head[part], fading[part], steps)
        fresh = np.flatnonzero(converged)[_first_seen(ends[converged], seen)]
        fresh = fresh[system.admissible(ends[fresh])]
        ends, sides = ends[fresh], sides[fresh]
        found.append(ends)
        passed = random.permutation(np.argwhere((system.held_switches(ends, sides) >= 0) != sides))
        if not len(passed):
            break
        root, corner = passed[:_MAX_NEIGHBOURS].T
        starts, sides = ends[root], sides[root] ^ np.eye(sides.shape[1], dtype=bool)[corner]
        per_head, fading, steps = np.ones(len(root), bool), np.zeros(len(root)), 20
    return confirmed(system, np.concatenate(found))


def confirmed(system: System, candidates: Array) -> Array:
    """Those of `candidates` that are roots of the true equations."""
    # Most roots of a piece that does not apply are far from being roots, and need no iteration to show it.
    with np.errstate(all="ignore"):
        candidates = candidates[abs(linearise(system, candidates)[1]).max(axis=1) < 1e-4]
    ends, converged = settle(system, candidates, steps=40)
    roots: Array = ends[converged & np.isclose(ends, candidates, rtol=1e-4, atol=0).all(axis=1)]
    return roots


def distinct(system: System, roots: Array) -> Array:
    """`roots` without repeats. Of two that differ by a negligible population, the one without it stays."""
    negligible = 1e-11 * min(usual_size(system), 1)
    remaining, kept = roots[np.argsort(np.count_nonzero(roots, axis=1), kind="stable")], []
    while len(remaining):
        kept.append(remaining[0])
        remaining = remaining[(abs(remaining - kept[-1]) > 1e-6 * kept[-1] + negligible).any(axis=1)]
    return np.array(kept).reshape(-1, roots.shape[1])


@np.errstate(all="ignore")
def continuum_dimensions(system: System, roots: Array) -> Array:
    """For each root, in how many directions on its face the roots go on."""
    dimensions = np.zeros(len(roots), int)
    for face in np.unique(roots > 0, axis=0):
        members = np.flatnonzero(((roots > 0) == face).all(axis=1))
        slopes = np.nan_to_num(linearise(system, roots[members])[0][:, :, face])
        _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
        # A double root has a flat direction too, but a step along it leads back to where it began.
        member, direction = np.nonzero(strengths < 1e-7)
        x, steps = roots[members[member]], np.zeros((len(member), len(face)))
        steps[:, face] = 0.02 * directions[member, direction]
        ends, converged = settle(system, x * (1 + steps), steps=40)
        stayed_away, nearby = (abs(ends - x) > 1e-3 * x).any(axis=1), (abs(ends - x) <= 0.05 * x).all(axis=1)
        dimensions[members] = np.bincount(member[converged & stayed_away & nearby], minlength=len(members))
    return dimensions


def _settled(system: System, starts: Array) -> Array:
    ends, converged = settle(system, starts, steps=40)
    roots: Array = ends[converged][system.admissible(ends[converged])]
    return roots


def _parts(states: Array) -> list[Array]:
    count = min(len(states), 1 + states.size * states.shape[1] // _CHUNK)
    return np.array_split(np.arange(len(states)), max(count, 1))


def _without_repeats(states: Array) -> Array:
    unique: Array = states[_first_seen(states, set())]
    return unique


def _first_seen(rows: Array, seen: set[bytes]) -> Mask:
    """Which rows, to about seven digits, are not yet in `seen`. They are added to it."""
    first = np.zeros(len(rows), bool)
    for index, row in enumerate(np.round(np.log(rows + 1e-300), 7) + 0.0):
        first[index] = row.tobytes() not in seen
        seen.add(row.tobytes())
    return first
