"""The faces of the state space that the equations never leave: who can be present without the others."""

import numpy as np

from lattice.core.errors import SolverError
from lattice.meanfield.system import Mask, System

MAX_FACES = 1100


def invariant_faces(system: System) -> Mask:
    """One row for each face, true at the variables that are positive on it. Smaller faces come first."""
    count = len(system.populations)
    known = newest = _with_offspring(system, np.zeros((1, count), bool))
    while len(newest):
        grown = np.unique((newest[:, None, :] | np.eye(count, dtype=bool)).reshape(-1, count), axis=0)
        combined = np.concatenate((known, _with_offspring(system, grown)))
        _, first = np.unique(combined, axis=0, return_index=True)
        newest = combined[first[first >= len(known)]]
        known = np.concatenate((known, newest))
        if len(known) > MAX_FACES:
            raise SolverError(
                f"over {MAX_FACES:,} sets of species can live without the rest, which is too many to search; "
                "remove some species, or use solve"
            )
    faces = _variables(system, known)
    if (inert := system.inert()) is not None:
        faces = np.concatenate((faces, faces & inert))
    possible = (faces @ abs(system.pools.T) > 0) | (system.totals == 0)
    faces = np.unique(faces[possible.all(axis=1)], axis=0)
    return faces[np.argsort(faces.sum(axis=1), kind="stable")]


def is_invariant(system: System, face: Mask) -> bool:
    """Whether the variables outside `face` stay at 0."""
    return not _changing(system, face[None])[0, ~face].any()


def _changing(system: System, faces: Mask) -> Mask:
    samples = np.random.default_rng(0).uniform(0.1, 1, (3, 1, len(system.start)))
    return np.asarray((abs(system.rates(samples * faces)) > 0).any(axis=0))


def _variables(system: System, present: Mask) -> Mask:
    variables: Mask = ~(~present @ system.populations)
    return variables


def _with_offspring(system: System, present: Mask) -> Mask:
    """Each set of populations in `present`, with all that it gives rise to."""
    while True:
        grown = present | (_changing(system, _variables(system, present)) @ system.populations.T)
        if np.array_equal(grown, present):
            return present
        present = grown
