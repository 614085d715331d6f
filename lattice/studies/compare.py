"""An ensemble beside the deterministic theories of the same model."""

import numpy as np
import xarray as xr

from lattice.core.arguments import METHODS
from lattice.core.provenance import require_kind
from lattice.meanfield.integration.solve import solve_at
from lattice.model.loading import load
from lattice.simulation.statistics import summarize


def compare(runs: xr.Dataset) -> xr.Dataset:
    """Set an ensemble from `simulate` beside each closure.

    Returns:
        What `summarize` gives for the density, and, for each `closure`: `closure_density`, `closure_catch`, its `gap`
        (closure less ensemble mean), its `error` (the root mean square of the gaps in patches that have
        sites), and its `rank` by that error, 1 being the best.
    """
    runs = require_kind(runs, "ensemble", "compare")
    model, summary = load(runs), summarize(runs.density)
    solutions = [solve_at(model, np.atleast_1d(runs.time), method)[["density", "catch"]] for method in METHODS]
    solved = xr.concat(solutions, "closure").assign_coords(closure=list(METHODS))
    solved = solved.sel({name: summary[name] for name in ("time", "patch", "species")})
    closure = solved.density
    gap = closure - summary["mean"]
    error = (gap**2).where(runs.sites > 0).mean([name for name in gap.dims if name != "closure"]) ** 0.5
    # Rounded, so that closures which coincide rank in the order of their simplicity.
    rank = np.argsort(np.argsort(error.values.round(9), kind="stable")) + 1
    compared = summary.assign(
        closure_density=closure,
        closure_catch=solved.catch,
        gap=gap,
        error=error,
        rank=("closure", rank),
        sites=runs.sites,
    )
    return compared.assign_attrs(runs.attrs | {"kind": "comparison", "replicas": runs.sizes["replica"]})
