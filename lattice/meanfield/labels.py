"""The states of equations, as labelled arrays."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lattice.core.arguments import PATCHES
from lattice.meanfield.system import Array
from lattice.model.definition import LatticeModel, Model


def labelled(model: Model, density: Array, leading: Sequence[str] = ()) -> xr.DataArray:
    """`density`, as `System.density` gives it, with named axes. `leading` names the batch axes."""
    coords = {"patch": list(PATCHES)} if isinstance(model, LatticeModel) else {}
    coords["species"] = list(model.species)
    return xr.DataArray(density, coords, (*leading, *coords), name="density")


def stacked(model: Model, densities: Sequence[Array], dimension: str) -> xr.DataArray:
    """Single states or rows of them, end to end along `dimension`. There may be none."""
    shape = (len(PATCHES), len(model.species)) if isinstance(model, LatticeModel) else (len(model.species),)
    rows = [np.zeros((0, *shape)), *(density.reshape(-1, *shape) for density in densities)]
    return labelled(model, np.concatenate(rows), [dimension])
