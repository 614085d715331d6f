"""What `equilibria` returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lattice.core.arguments import TIME, positive
from lattice.core.provenance import provenance
from lattice.meanfield.equilibria.portrait import portrait_paths
from lattice.meanfield.labels import stacked
from lattice.meanfield.system import Array
from lattice.model.definition import Model


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """An isolated equilibrium, or a whole family of them.

    Attributes:
        state: The densities, as at one time of `solve`. For a family, those of a central member.
        eigenvalues: Of the Jacobian at `state`, largest real part first. A real part that cannot be told
            from 0 is 0. They are NaN where the equations have no derivative. A conserved total has none.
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
        return self.stability.startswith("stable")

    def __repr__(self) -> str:
        family = f"family of dimension {self.dimension}, " if self.dimension else ""
        densities = ", ".join(f"{value:.6g}" for value in self.state.values.ravel())
        return f"<Equilibrium ({densities}): {family}{self.stability}>"


def noted(notes: Sequence[str]) -> dict[str, object]:
    """The attribute of a result that holds its `notes`, one to a line. Without notes there is none."""
    return {"notes": "\n".join(notes)} if notes else {}


class Equilibria(list[Equilibrium]):
    """A list of `Equilibrium`, which `lattice.save` and `lattice.plot` take too.

    Attributes:
        notes: Sentences on what the search assumed or may have missed, such as a total that it held fixed.
    """

    def __init__(self, found: Iterable[Equilibrium], model: Model, closure: str, notes: Iterable[str] = ()) -> None:
        super().__init__(found)
        self.notes = tuple(notes)
        self._model, self._closure = model, closure

    def to_dataset(self, time: float = TIME) -> xr.Dataset:
        """The equilibria as one Dataset, with the paths of a phase portrait up to `time`."""
        model = self._model
        members = stacked(model, [one.members.values for one in self], "member")
        spectra = np.array([one.eigenvalues for one in self], complex) if self else np.zeros((0, 0), complex)
        owners = [number for number, one in enumerate(self) for _ in range(one.members.sizes["member"])]
        times, paths = portrait_paths(model, self._closure, members, positive("time", time))
        return xr.Dataset(
            {
                "density": stacked(model, [one.state.values for one in self], "equilibrium"),
                "stable": ("equilibrium", np.array([one.stable for one in self], bool)),
                "stability": ("equilibrium", np.array([one.stability for one in self], str)),
                "dimension": ("equilibrium", np.array([one.dimension for one in self], int)),
                "eigenvalue_real": (("equilibrium", "mode"), spectra.real),
                "eigenvalue_imag": (("equilibrium", "mode"), spectra.imag),
                "member_density": members,
                "member_of": ("member", np.array(owners, int)),
                "path_density": (("path", "time", "species"), paths),
            },
            {"time": times},
            provenance("equilibria", model.to_toml(), model.name, method=self._closure, time=float(time))
            | noted(self.notes),
        )
