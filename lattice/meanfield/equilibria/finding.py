"""Every non-negative equilibrium of a model, with its stability."""

import numpy as np

from lattice.meanfield.building import build_system, check_closure
from lattice.meanfield.closures import DEFAULT_CLOSURE
from lattice.meanfield.equilibria.faces import invariant_faces
from lattice.meanfield.equilibria.families import group_roots
from lattice.meanfield.equilibria.results import Equilibria as Equilibria
from lattice.meanfield.equilibria.results import Equilibrium as Equilibrium
from lattice.meanfield.equilibria.search import find_roots
from lattice.meanfield.equilibria.stability import classify, resolved_eigenvalues
from lattice.meanfield.labels import labelled
from lattice.meanfield.system import Array, System
from lattice.model.definition import Model


def equilibria(model: Model, method: str = DEFAULT_CLOSURE) -> Equilibria:
    """Find the non-negative equilibria, on the boundary too, and on both sides of every effort limit.

    Args:
        model: The model, from `lattice.load`.
        method: For a lattice model, the closure: "mean-field", "patch" or "pair".

    Returns:
        The equilibria, those with fewer species first. A continuum is one entry.

    Raises:
        ModelError: If an argument is wrong.
        SolverError: If the search cannot be completed.
    """
    closure = check_closure(model, method)
    system = build_system(model, closure)
    roots, dimensions = find_roots(system, invariant_faces(system))
    groups = group_roots(system, roots, dimensions)
    found = [_describe(model, system, roots[group], dimensions[group]) for group in groups]
    found.sort(key=lambda one: (np.count_nonzero(one.state), one.state.values.ravel().tolist()))
    return Equilibria(found, model, closure)


def _describe(model: Model, system: System, members: Array, dimensions: Array) -> Equilibrium:
    dimension = int(dimensions.max())
    inner = members[dimensions == dimension]
    spectra = [resolved_eigenvalues(system, member) for member in inner]
    central = np.linalg.norm(inner - np.median(inner, axis=0), axis=1).argmin()
    stability = classify(spectra[central])
    if dimension and stability != "undefined":
        corners = [resolved_eigenvalues(system, member) for member in members[dimensions == 0]]
        growing = [(values.real > 0).any() for values in spectra + corners]
        stability = "unstable" if all(growing) else "mixed" if any(growing) else "neutral"
    state = labelled(model, system.density(inner[central]))
    return Equilibrium(
        state, spectra[central], stability, dimension, labelled(model, system.density(members), ["member"])
    )
