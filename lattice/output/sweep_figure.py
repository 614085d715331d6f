"""The figure of a sweep: curves, or heat maps where there would be too many curves."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice.output.account import occupied_patches, varied
from lattice.output.curves import add_legend, combinations, draw_curves, is_numeric, order_axes
from lattice.output.style import PATCH_NAMES, colours, new_figure, styled

_MOST_CURVES = 6
_COLUMNS = 3
_MOST_PANELS = 60


@styled
def sweep_figure(result: xr.Dataset, density: xr.Dataset, caught: xr.Dataset | None) -> Figure:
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
    heading = f"{result.model_name} at time {result.time.values[-1]:g}"
    if as_maps:
        panels = [
            ("\n".join([title, *label.split(", ")]).strip(), unit, part, colour)
            for title, unit, estimate, colour in panels
            for label, part in combinations(estimate, settings[2:])
        ]
        if len(panels) > _MOST_PANELS:
            panels, heading = (
                panels[:_MOST_PANELS],
                f"{heading} (the first {_MOST_PANELS} of {len(panels)} panels)",
            )

    columns = min(len(panels), _COLUMNS if result.sizes["species"] != 2 else 2)
    rows = -(-len(panels) // columns)
    figure = new_figure(2.0 * rows + 0.6)
    figure.suptitle(heading)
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
