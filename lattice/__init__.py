"""Fast, exact lattice-gas simulation of harvested populations, beside their mean field.

The public names are listed in `__init__.pyi`, where type checkers read them too. Each is imported on first use, so
that `lattice --help` starts without numpy, numba or xarray.
"""

from lazy_loader import attach_stub as _attach_stub

_public, __dir__, __all__ = _attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("lattice-harvest")
    return _public(name)
