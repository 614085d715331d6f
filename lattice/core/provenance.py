"""The attributes that let a result be recognised and run again from its file alone."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Protocol, TypeAlias

from lattice.core.errors import ModelError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


class _HoldsDataset(Protocol):
    def to_dataset(self) -> "xr.Dataset": ...


Result: TypeAlias = "xr.Dataset | _HoldsDataset"


def as_dataset(result: Result) -> "xr.Dataset":
    """The Dataset that `result` is or holds."""
    import xarray as xr

    if isinstance(result, xr.Dataset):
        return result
    if isinstance(result, xr.DataArray) or not hasattr(result, "to_dataset"):
        raise ModelError(f"a {type(result).__name__} is not a result; give a whole one, as simulate returns it")
    return result.to_dataset()


def require_kind(result: Result, kind: str, action: str) -> "xr.Dataset":
    """`result` as a Dataset, if it is of the `kind` that `action` needs."""
    dataset = as_dataset(result)
    if dataset.attrs.get("kind") != kind:
        raise ModelError(f"{action} needs a result of kind {kind!r}, but got {dataset.attrs.get('kind')!r}")
    return dataset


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
