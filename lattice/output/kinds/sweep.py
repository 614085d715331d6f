"""What `sweep` returns: where its points end, as curves, or as heat maps where there would be too many."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice.output.account import Account
from lattice.output.describing.frames import (
    occupied_patches,
    tidy,
    varied,
    with_real_share,
)
from lattice.output.describing.words import PATCH_NAMES, counted, point_name
from lattice.output.drawing.curves import add_legend, choices, draw_curves, is_numeric, order_axes
from lattice.output.drawing.style import colours, new_figure, styled
from lattice.simulation.statistics import summarize

_MOST_ROWS = 40
_YIELD_COLUMNS = (("mean", ""), ("low", "_low"), ("high", "_high"))
_MOST_CURVES = 6
_COLUMNS = 3
_MOST_PANELS = 60


def account(result: xr.Dataset) -> Account:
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
        draw=lambda: _figure(result, density, caught),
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


@styled
def _figure(result: xr.Dataset, density: xr.Dataset, caught: xr.Dataset | None) -> Figure:
    """A panel for each species in each patch at the final time, and one for the yield."""
    settings, shades = order_axes(result, varied(result)), colours(result.sizes["species"])
    panels: list[tuple[str, str, xr.Dataset, str]] = []
    patches = occupied_patches(result) if "patch" in result.dims else [""]
    for patch in patches:
        for name, colour in zip(result.species.values, shades, strict=True):
            title = f"{name}, {PATCH_NAMES[patch]}" if len(patches) > 1 else str(name)
            estimate = density.sel(species=name).sel({"patch": patch} if patch else {})
            panels.append((title, "share of all sites" if patch else "value", estimate, colour))
    if caught is not None:
        panels.append(("mean yield", "catch per site and unit of time", caught, "black"))
    as_maps = math.prod(result.sizes[axis] for axis in settings[1:]) > _MOST_CURVES
    headline = f"{result.model_name} at time {result.time.values[-1]:g}"
    if as_maps:
        panels = [
            ("\n".join([title, *label.split(", ")]).strip(), unit, part, colour)
            for title, unit, estimate, colour in panels
            for label, part in choices(estimate, settings[2:])
        ]
        if len(panels) > _MOST_PANELS:
            panels, headline = (
                panels[:_MOST_PANELS],
                f"{headline} (the first {_MOST_PANELS} of {len(panels)} panels)",
            )

    columns = min(len(panels), _COLUMNS if result.sizes["species"] != 2 else 2)
    rows = -(-len(panels) // columns)
    figure = new_figure(2.0 * rows + 0.6)
    figure.suptitle(headline)
    for index, (title, unit, estimate, colour) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(title)
        if as_maps:
            _draw_map(figure, axes, estimate["mean"], settings[:2], unit)
        else:
            draw_curves(axes, estimate, settings, colour)
            axes.set_ylabel(unit)
            axes.set_ylim(bottom=0)
    add_legend(figure, axes)
    return figure


def _draw_map(figure: Figure, axes: Axes, values: xr.DataArray, settings: list[str], unit: str) -> None:
    values = values.sortby([axis for axis in settings if is_numeric(values[axis])]).transpose(*settings[::-1])
    places = [values[axis].values if is_numeric(values[axis]) else np.arange(values.sizes[axis]) for axis in settings]
    mesh = axes.pcolormesh(*places, values.values, cmap="viridis", shading="nearest", vmin=0, rasterized=True)
    figure.colorbar(mesh, ax=axes, label=unit)
    for setting, place, axis in zip(settings, places, (axes.xaxis, axes.yaxis), strict=True):
        axis.set_label_text(setting)
        if not is_numeric(values[setting]):
            axis.set_ticks(place, [str(label) for label in values[setting].values])
