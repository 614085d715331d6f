"""A model's equilibria, with paths between them, as one result that can be saved and drawn."""

from contextlib import suppress

import numpy as np
import xarray as xr

from lattice.core.arguments import positive
from lattice.core.errors import SolverError
from lattice.core.provenance import provenance
from lattice.meanfield.equilibria.finding import Equilibrium
from lattice.meanfield.integration.solve import solve_at
from lattice.meanfield.methods import stacked
from lattice.meanfield.system import Array
from lattice.model.definition import Model

_OTHER_STARTS = 8
_RECORDS = 2000


def phase_portrait(model: Model, found: list[Equilibrium], time: float, method: str) -> xr.Dataset:
    """The equilibria, and `path_density` up to `time`: from the model's own start, then from others."""
    # Closer together at first, when the state moves fastest.
    times = positive("time", time) * np.linspace(0, 1, _RECORDS) ** 2
    members = stacked(model, [one.members.values for one in found], "member")
    spectra = np.array([one.eigenvalues for one in found], complex).reshape(len(found), -1 if found else 0)
    owners = [number for number, one in enumerate(found) for _ in range(one.members.sizes["member"])]
    paths = _paths(model, totals(members).values, times, method)
    return xr.Dataset(
        {
            "density": stacked(model, [one.state.values for one in found], "equilibrium"),
            "stable": ("equilibrium", np.array([one.stable for one in found], bool)),
            "stability": ("equilibrium", np.array([one.stability for one in found], str)),
            "dimension": ("equilibrium", np.array([one.dimension for one in found], int)),
            "eigenvalue_real": (("equilibrium", "mode"), spectra.real),
            "eigenvalue_imag": (("equilibrium", "mode"), spectra.imag),
            "member_density": members,
            "member_of": ("member", np.array(owners, int)),
            "path_density": (("path", "time", "species"), paths),
        },
        {"time": times},
        provenance("equilibria", model.to_toml(), model.name, method=method, time=float(time)),
    )


def totals(density: xr.DataArray) -> xr.DataArray:
    """`density` over the whole habitat."""
    return density.sum("patch", skipna=False) if "patch" in density.dims else density


def _paths(model: Model, landmarks: Array, times: Array, method: str) -> Array:
    own = totals(solve_at(model, [0], method).density).values
    corners, random = np.vstack((own, landmarks)), np.random.default_rng(0)
    # Blends of states that make sense make sense too, whatever bounds the model has.
    blends = random.dirichlet(np.full(len(corners), 2 / len(corners)), _OTHER_STARTS) @ corners
    starts = (0.95 * blends + 0.05 * own) * random.uniform(0.6, 1, (_OTHER_STARTS, 1))
    settings = [{f"initial.{name}": x for name, x in zip(model.species, row, strict=True)} for row in starts]
    paths = np.full((1 + _OTHER_STARTS, len(times), len(model.species)), np.nan)
    for path, overrides in zip(paths, [{}, *settings], strict=True):
        # A path only illustrates. One that escapes to infinity stays NaN, and the equilibria stand.
        with suppress(SolverError):
            path[:] = totals(solve_at(model.replace(overrides), times, method).density).values
    return paths
