"""What is said about a result, in the terminal and in its report alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from lattice.output.tables import format_cell


@dataclass(frozen=True)
class Account:
    title: str
    setting: str  # one line on how the result was made and what the table holds
    findings: list[str]
    table: pd.DataFrame  # short enough to read
    summary: pd.DataFrame  # tidy and complete
    caption: str
    draw: Callable[[], Figure]


def varied(result: xr.Dataset) -> list[str]:
    """The dimensions that a sweep added, as far as a selection has left them."""
    return [name for name in str(result.attrs["varied"]).split(",") if name in result.dims]


def tidy(columns: xr.Dataset) -> pd.DataFrame:
    """One row for each combination of the coordinates, in the order of the first variable's dimensions."""
    order = next(iter(columns.values())).dims
    return columns.reset_coords(drop=True).to_dataframe(order).reset_index()


def point_name(values: xr.DataArray) -> str:
    """The settings of the point of a sweep at which `values` is highest."""
    point = np.unravel_index(np.nanargmax(values.values), values.shape)
    return ", ".join(
        f"{axis} = {format_cell(values[axis].values[index])}" for axis, index in zip(values.dims, point, strict=True)
    )


def by_closure(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """A column for each closure. The suffix keeps the one called "patch" apart from the patches."""
    return {f"{name} closure": values.sel(closure=name, drop=True) for name in values.closure.values}


def occupied_patches(result: xr.Dataset) -> list[str]:
    """The patches that have sites, at any point of a sweep."""
    return [str(patch) for patch in result.patch.values if "sites" not in result or result.sites.sel(patch=patch).any()]


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def with_real_share(table: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """`table`, led by the reserve's real share if that is varied: strips round it to whole columns."""
    if "habitat.reserve" not in varied(result) or "sites" not in result:
        return table
    share = result.sites.sel(patch="reserve", drop=True) / result.sites.sum("patch")
    return xr.Dataset({"real share": share, **table})


def listed(names: list[str]) -> str:
    """Names as in a sentence."""
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
