"""The account and the figure of any result."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from lattice.core.errors import ModelError
from lattice.core.provenance import Result, as_dataset
from lattice.output.account import Account
from lattice.output.dynamics_account import bifurcation_account, equilibria_account, solution_account
from lattice.output.ensemble_account import ensemble_account
from lattice.output.quota_account import quota_account, quota_sweep_account
from lattice.output.sweep_account import sweep_account

_ACCOUNTS: dict[object, Callable[[xr.Dataset], Account]] = {
    "ensemble": ensemble_account,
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
    return _ACCOUNTS[kind](dataset)


def plot(result: Result) -> Figure:
    """The figure that the command line draws for a result.

    Args:
        result: What `simulate`, `solve`, `sweep`, `safe_quota`, `quota_sweep` or `bifurcations` returns, or
            such a result from `open`.
    """
    return account_of(result).draw()
