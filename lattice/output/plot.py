"""The account and the figure of any result."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from lattice.core.arguments import PATCHES
from lattice.core.errors import ModelError
from lattice.core.provenance import Result, as_dataset
from lattice.model.loading import load
from lattice.output.account import Account, varied
from lattice.output.dynamics_account import bifurcation_account, equilibria_account, solution_account
from lattice.output.ensemble_account import comparison_account, ensemble_account
from lattice.output.quota_account import quota_account, quota_sweep_account
from lattice.output.sweep_account import sweep_account

_ACCOUNTS: dict[object, Callable[[xr.Dataset], Account]] = {
    "ensemble": ensemble_account,
    "comparison": comparison_account,
    "solution": solution_account,
    "equilibria": equilibria_account,
    "bifurcations": bifurcation_account,
    "sweep": sweep_account,
    "quota": quota_account,
    "quota-sweep": quota_sweep_account,
}


def account_of(result: Result) -> Account:
    dataset = as_dataset(result)
    if (kind := dataset.attrs.get("kind")) not in _ACCOUNTS:
        raise ModelError(f"a result of kind {kind!r} has no figure; give one of kind {', '.join(map(str, _ACCOUNTS))}")
    _require_whole(dataset, str(kind))
    return _ACCOUNTS[kind](dataset)


def _require_whole(result: xr.Dataset, kind: str) -> None:
    """Species and patches are matched with the model by their place, so a selection of them would be mislabelled."""
    whole = {"species": load(result).species, "patch": PATCHES}
    cut = [name for name in whole if name in result.coords and result[name].values.tolist() != list(whole[name])]
    cut += [name for name in ("time", "replica") if name in result.coords and name not in result.dims]
    if "varied" in result.attrs and not varied(result):
        cut.append(result.attrs["varied"])
    if cut:
        raise ModelError(f"this {kind} was cut down along {cut[0]}, so it has no figure; plot the whole result")


def plot(result: Result) -> Figure:
    """The figure that the command line draws for a result.

    Args:
        result: What `simulate`, `compare`, `solve`, `equilibria`, `bifurcations`, `sweep`, `safe_quota` or
            `quota_sweep` returns, or such a result from `open`.
    """
    return account_of(result).draw()
