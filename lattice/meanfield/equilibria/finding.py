"""Every non-negative equilibrium of a model, with its stability."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lattice.core.arguments import METHODS, TIME
from lattice.meanfield.equilibria.faces import invariant_faces
from lattice.meanfield.equilibria.families import group_roots
from lattice.meanfield.equilibria.search import find_roots
from lattice.meanfield.equilibria.stability import classify, resolved_eigenvalues
from lattice.meanfield.methods import build_system, check_method, labelled
from lattice.meanfield.system import Array, System
from lattice.model.definition import Model


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """An isolated equilibrium, or a whole family of them.

    Attributes:
        state: The densities, as at one time of `solve`. For a family, those of a central member.
        eigenvalues: Of the Jacobian at `state`, largest real part first. A real part that cannot be told
            from 0 is 0. They are NaN where the equations have no derivative.
        stability: "stable node", "stable focus", "saddle", "unstable node", "unstable focus", "neutral"
            (nothing grows, but some real part is 0) or "undefined". A family is "neutral", "unstable", or
            "mixed" if its members differ.
        dimension: 0 for an isolated equilibrium, 1 for a line of them, and so on.
        members: States spread over the family, along `member`. An isolated equilibrium has one.
    """

    state: xr.DataArray
    eigenvalues: Array
    stability: str
    dimension: int
    members: xr.DataArray

    @property
    def stable(self) -> bool:
        """Whether every eigenvalue has a negative real part. A family is never stable."""
        return self.dimension == 0 and bool((self.eigenvalues.real < 0).all())

    def __repr__(self) -> str:
        family = f"family of dimension {self.dimension}, " if self.dimension else ""
        densities = ", ".join(f"{value:.6g}" for value in self.state.values.ravel())
        return f"<Equilibrium ({densities}): {family}{self.stability}>"


class Equilibria(list[Equilibrium]):
    """A list of equilibria that `lattice.save` and `lattice.plot` take too."""

    def __init__(self, found: Iterable[Equilibrium], model: Model, method: str) -> None:
        super().__init__(found)
        self._model, self._method = model, method

    def to_dataset(self, time: float = TIME) -> xr.Dataset:
        """The equilibria, with the paths of a phase portrait up to `time`."""
        from lattice.meanfield.equilibria.portrait import phase_portrait

        return phase_portrait(self._model, self, time, self._method)


def equilibria(model: Model, method: str = METHODS[0]) -> Equilibria:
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
    method = check_method(model, method)
    system = build_system(model, method)
    roots, dimensions = find_roots(system, invariant_faces(system))
    groups = group_roots(system, roots, dimensions)
    found = [_describe(model, system, roots[group], dimensions[group]) for group in groups]
    found.sort(key=lambda one: (np.count_nonzero(one.state), one.state.values.ravel().tolist()))
    return Equilibria(found, model, method)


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
