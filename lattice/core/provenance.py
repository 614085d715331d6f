"""The attributes that let a result be recognised and run again from its file alone."""

import json
import platform
from functools import cache
from importlib.metadata import version

FORMAT_VERSION = 1


@cache
def _versions() -> str:
    packages = ("lattice-harvest", "numba", "numpy", "scipy", "xarray")
    return json.dumps({"python": platform.python_version()} | {name: version(name) for name in packages})


def provenance(kind: str, model_toml: str, model_name: str, **settings: str | float) -> dict[str, object]:
    """Attributes for a result of this `kind`. `settings` are the arguments that produced it."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "model_name": model_name,
        "model": model_toml,
        **settings,
        "versions": _versions(),
    }
