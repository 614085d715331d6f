"""A model's deterministic course through time."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lattice.core.arguments import EVERY, TIME
from lattice.core.errors import ModelError, quoted
from lattice.core.memory import require_memory
from lattice.core.provenance import provenance
from lattice.core.timeline import record_times
from lattice.meanfield.building import build_system, check_closure
from lattice.meanfield.closures import DEFAULT_CLOSURE
from lattice.meanfield.closures.closure import Closure
from lattice.meanfield.integration.closures import integrate_closure
from lattice.meanfield.integration.trajectory import integrate_equations
from lattice.meanfield.labels import labelled
from lattice.meanfield.system import Array
from lattice.model.definition import LatticeModel, Model


def solve(model: Model, time: float = TIME, every: float = EVERY, method: str = DEFAULT_CLOSURE) -> xr.Dataset:
    """Integrate an equation model, or the equations that a closure derives from a lattice model.

    Args:
        model: The model, from `lattice.load`.
        time: When to stop.
        every: The interval between records. The final time is always recorded.
        method: For a lattice model, the closure: "mean-field", "patch" or "pair".

    Returns:
        `density(time, patch, species)`, without `patch` for an equation model, and `collapse_time`: when
        an equation drove a variable through zero, after which densities are NaN. A lattice model cannot
        collapse; it has the cumulative `catch(time, species)`, and `shortfall_time(species)`, when the
        quota was first not met. Either time is NaN if it never came.

    Raises:
        ModelError: If an argument is wrong.
        SolverError: If the solution cannot be followed to `time`.
    """
    result = solve_at(model, record_times(time, every), method)
    result.attrs["every"] = float(every)
    return result


def solve_at(model: Model, times: ArrayLike, method: str = DEFAULT_CLOSURE) -> xr.Dataset:
    """Like `solve`, but recorded at the rising `times`. The model starts at time 0 whatever they are."""
    method, moments = check_closure(model, method), np.array(times, float, ndmin=1)
    in_order = moments.ndim == 1 and moments.size and moments[0] >= 0 and (np.diff(moments) > 0).all()
    if not in_order or not np.isfinite(moments[-1]):
        raise ModelError(f"times = {quoted(times)} must be finite, rising and not negative")
    system = build_system(model, method)
    require_memory(32 * moments.size * system.start.size, f"{moments.size:,} records", "raise every")
    if isinstance(system, Closure) and isinstance(model, LatticeModel):
        states, harvest = _with_harvest(model, system, moments)
        collapse = np.nan
    else:
        (states, collapse), harvest = integrate_equations(system, moments), {}
    density = labelled(model, system.density(states), ["time"])
    return xr.Dataset(
        {"density": density, **harvest, "collapse_time": collapse},
        {"time": moments},
        provenance("solution", model.to_toml(), model.name, method=method, time=float(moments[-1])),
    )


def _with_harvest(model: LatticeModel, closure: Closure, times: Array) -> tuple[Array, dict[str, object]]:
    catch, shortfall = np.zeros((len(times), len(model.species))), np.full(len(model.species), np.nan)
    harvested = [harvest.state - 1 for harvest in model.harvests]
    states, catch[:, harvested], shortfall[harvested] = integrate_closure(closure, times)
    return states, {"catch": (("time", "species"), catch), "shortfall_time": ("species", shortfall)}
