"""The rows and columns that tables take from a result."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr


def varied(result: xr.Dataset) -> list[str]:
    """The dimensions that a sweep added, as far as a selection has left them."""
    return [name for name in str(result.attrs["varied"]).split(",") if name in result.dims]


def occupied_patches(result: xr.Dataset) -> list[str]:
    """The patches that have sites, at any point of a sweep."""
    return [str(patch) for patch in result.patch.values if "sites" not in result or result.sites.sel(patch=patch).any()]


def shown_patches(density: xr.DataArray) -> list[str]:
    """The patches in which anything ever lives. An equation model has one, without a name."""
    if "patch" not in density.dims:
        return [""]
    return [str(name) for name in density.patch.values if density.sel(patch=name).any()] or ["open"]


def tidy(columns: xr.Dataset) -> pd.DataFrame:
    """One row for each combination of the coordinates, in the order of the first variable's dimensions."""
    order = next(iter(columns.values())).dims
    return columns.reset_coords(drop=True).to_dataframe(order).reset_index()


def by_closure(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """A column for each closure. The suffix keeps the one called "patch" apart from the patches."""
    return {f"{name} closure": values.sel(closure=name, drop=True) for name in values.closure.values}


def with_real_share(table: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """`table`, led by the reserve's real share if that is varied: strips round it to whole columns."""
    if "habitat.reserve" not in varied(result) or "sites" not in result:
        return table
    share = result.sites.sel(patch="reserve", drop=True) / result.sites.sum("patch")
    return xr.Dataset({"real share": share, **table})


def state_columns(density: xr.DataArray, context: xr.DataArray | None = None) -> dict[str, object]:
    patches = shown_patches(density if context is None else context)
    return {
        f"{name} {patch}" if len(patches) > 1 else str(name): density.sel(
            {"species": name} | ({"patch": patch} if patch else {})
        ).values
        for name in density.species.values
        for patch in patches
    }


def side_by_side(*groups: Mapping[str, object]) -> pd.DataFrame:
    """The columns of all `groups`. One whose name is taken, as a species' may be, gets a trailing mark."""
    columns: dict[str, object] = {}
    for group in groups:
        columns |= {f"{name}_" if name in columns else name: values for name, values in group.items()}
    return pd.DataFrame(columns)
