"""Fast, exact lattice-gas simulation of harvested populations, beside their mean field.

Only the names in `__all__` are public. Each is imported on first use, so that `lattice --help`
starts without numpy, numba or xarray.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from lattice.core.errors import ModelError, SolverError
    from lattice.meanfield.continuation.bifurcations import bifurcations
    from lattice.meanfield.equilibria.finding import equilibria
    from lattice.meanfield.integration.solve import solve
    from lattice.model.definition import Model
    from lattice.model.loading import load
    from lattice.output.drawing.movie import animate
    from lattice.output.plot import plot
    from lattice.output.storage import open_result as open
    from lattice.output.storage import save
    from lattice.simulation.ensemble import simulate
    from lattice.simulation.statistics import summarize
    from lattice.studies.absence import first_absence, survival
    from lattice.studies.compare import compare
    from lattice.studies.quota import safe_quota
    from lattice.studies.quota_sweep import quota_sweep
    from lattice.studies.spatial import pair_densities, spatial_correlation
    from lattice.studies.sweep import sweep

__all__ = [
    "Model",
    "ModelError",
    "SolverError",
    "animate",
    "bifurcations",
    "compare",
    "equilibria",
    "first_absence",
    "load",
    "open",
    "pair_densities",
    "plot",
    "quota_sweep",
    "safe_quota",
    "save",
    "simulate",
    "solve",
    "spatial_correlation",
    "summarize",
    "survival",
    "sweep",
]

_HOMES = {
    "Model": "model.definition",
    "ModelError": "core.errors",
    "SolverError": "core.errors",
    "animate": "output.drawing.movie",
    "bifurcations": "meanfield.continuation.bifurcations",
    "compare": "studies.compare",
    "equilibria": "meanfield.equilibria.finding",
    "first_absence": "studies.absence",
    "load": "model.loading",
    "open": "output.storage",
    "pair_densities": "studies.spatial",
    "plot": "output.plot",
    "quota_sweep": "studies.quota_sweep",
    "safe_quota": "studies.quota",
    "save": "output.storage",
    "simulate": "simulation.ensemble",
    "solve": "meanfield.integration.solve",
    "spatial_correlation": "studies.spatial",
    "summarize": "simulation.statistics",
    "survival": "studies.absence",
    "sweep": "studies.sweep",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version("lattice-harvest")
        if name not in _HOMES:
            raise AttributeError(f"module 'lattice' has no attribute {name!r}")
        home = _import_module(f"lattice.{_HOMES[name]}")
        return getattr(home, "open_result" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
