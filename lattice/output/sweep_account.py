"""Where a sweep's points end."""

import numpy as np
import xarray as xr

from lattice.output.account import Account, counted, point_name, tidy, varied, with_real_share
from lattice.output.sweep_figure import sweep_figure
from lattice.simulation.statistics import summarize

_MOST_ROWS = 40
_YIELD_COLUMNS = (("mean", ""), ("low", "_low"), ("high", "_high"))


def sweep_account(result: xr.Dataset) -> Account:
    axes, end = varied(result), result.isel(time=-1)
    time = float(end.time)
    density = _estimate(end.density)
    total = _estimate(end.density.sum("patch", skipna=False)) if "patch" in end.dims else density
    table = total["mean"].to_dataset("species")
    columns, caught = density.expand_dims(time=[time], axis=len(axes)), None
    if "catch" in end and end.catch.any():
        rate = _estimate(end.catch / time)
        columns = columns.assign({f"yield{suffix}": rate[name] for name, suffix in _YIELD_COLUMNS if name in rate})
        caught = _estimate(end.catch.sum("species") / time)
        table["total yield"] = caught["mean"]
    if "patch" not in end.dims:
        columns["collapse_time"] = table["collapse time"] = end.collapse_time
    findings = [_extremes(str(name), total["mean"].sel(species=name)) for name in end.species.values]
    if caught is not None:
        findings.append(f"The yield is highest, at {caught['mean'].max():.3g}, with {point_name(caught['mean'])}.")
    if "patch" not in end.dims and (collapsed := int(end.collapse_time.count())):
        findings.append(f"At {collapsed} of {end.collapse_time.size} points a variable was driven through zero.")
    rows = tidy(with_real_share(table, result))
    shown = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _MOST_ROWS).round().astype(int))]
    simulated = "replica" in end.dims
    how = (
        f"{counted(end.sizes['replica'], 'replica')} at each, seed {end.seed}"
        if simulated
        else "solved" + (f" by the {end.method} closure" if "patch" in end.dims else "")
    )
    part = f" ({len(shown)} of them; summary.csv has all)" if len(shown) < len(rows) else ""
    return Account(
        title=f"{result.model_name}: a sweep of {' and '.join(axes)}",
        setting=f"{counted(len(rows), 'point')}, {how}. Densities at time {time:g}{part}:",
        findings=findings,
        table=shown.round(6) if simulated else shown,
        summary=tidy(columns),
        caption=f"Each species at time {time:g}"
        + (
            ", as an ensemble mean. Bands on curves are 95% intervals."
            if simulated
            else ". Collapsed points are left out."
        ),
        draw=lambda: sweep_figure(result, density, caught),
    )


def _estimate(values: xr.DataArray) -> xr.Dataset:
    if "replica" in values.dims:
        return summarize(values).drop_vars(["sd_low", "sd_high"])
    return values.to_dataset(name="mean")


def _extremes(name: str, values: xr.DataArray) -> str:
    if not values.count():
        return f"{name} has no value at the end, as every point collapsed."
    if values.min() == values.max():
        return f"{name} ends at {values.min():.3g} everywhere."
    return (
        f"{name} ends between {values.min():.3g} ({point_name(-values)}) and {values.max():.3g} ({point_name(values)})."
    )
