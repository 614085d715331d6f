"""From a model and the name of a method to its equations, and from their states back to labelled arrays."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lattice.core.arguments import METHODS, PATCHES, keyword
from lattice.core.errors import ModelError
from lattice.meanfield.closures.pairs import PairClosure
from lattice.meanfield.closures.sites import SiteClosure
from lattice.meanfield.system import Array, System
from lattice.model.definition import EquationModel, LatticeModel, Model, require_model


def check_method(model: Model, method: str) -> str:
    """The one spelling of `method`, if it applies to `model`."""
    spelt = keyword("method", method, METHODS)
    if isinstance(require_model(model), EquationModel) and spelt != METHODS[0]:
        raise ModelError(
            f"method = {spelt!r} needs a lattice model, but {model.name} is an equation model; leave the method out"
        )
    return spelt


def build_system(model: Model, method: str) -> System:
    """The equations of `model` under a method that `check_method` has passed."""
    if isinstance(model, LatticeModel):
        return PairClosure(model) if method == "pair" else SiteClosure(model, method == "mean-field")
    from lattice.meanfield.equations import EquationSystem  # sympy takes longer to import than a run takes

    assert isinstance(model, EquationModel)
    return EquationSystem(model)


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
