"""The spread of the futures that draws open up, and what was drawn."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lattice.output.describing.frames import quantiles
from lattice.output.drawing.panels import Part, panel_rows, panels

_SHADES = {"90% of replicas": ("q05", "q95", 0.18), "50%": ("q25", "q75", 0.35)}
_MOST_PANELS = 12
_SLATE = "#44617B"


def spread_key() -> dict[str, Any]:
    """The legend's entries for `draw_spread`."""
    bands = {label: Patch(color=_SLATE, alpha=alpha, linewidth=0) for label, (_, _, alpha) in _SHADES.items()}
    return {"median": Line2D([], [], color=_SLATE, linewidth=2.2)} | dict(reversed(bands.items()))


def draw_spread(axes: Axes, spread: xr.Dataset, colour: str, step: bool = False) -> None:
    """What `quantiles` gives, through time. With `step`, each value holds until the next."""
    time = spread.time.values
    for low, high, alpha in _SHADES.values():
        band = spread[low].values, spread[high].values
        axes.fill_between(time, *band, color=colour, alpha=alpha, linewidth=0, step="post" if step else None)
    drawstyle, marker = "steps-post" if step else "default", "o" if len(time) == 1 else ""
    axes.plot(time, spread["median"].values, color=colour, drawstyle=drawstyle, marker=marker)
    axes.margins(x=0)


def what_varied(result: xr.Dataset) -> list[Part]:
    """A panel for each key of [uncertain] and [varying] that took more than one value."""
    every = result.parameter_value.transpose("parameter", ...) if "parameter_value" in result else ()
    changing = [values.parameter.item() for values in every if values.min() < values.max()]
    if not (names := changing[:_MOST_PANELS]):
        return []

    def draw(figure: SubFigure) -> None:
        for axes, name in zip(panels(figure, len(names)), names, strict=True):
            _draw_parameter(axes, result.parameter_value.sel(parameter=name), str(name))
        title = "what varied" + (f" (the first {len(names)})" if names != changing else "")
        has_bands = any(axes.collections for axes in figure.axes)
        figure.suptitle(title + ("; the thin line is the first replica" if has_bands else ""), fontsize="medium")

    return [Part(1.45 * panel_rows(len(names)) + 0.25, draw)]


def _draw_parameter(axes: Axes, values: xr.DataArray, name: str) -> None:
    if "replica" not in values.dims:
        values = values.expand_dims("replica")
    paths = values.transpose("replica", "time").values
    differs = not _is_same(paths, paths[:1])
    if differs and _is_same(paths, paths[:, :1]):
        axes.hist(paths[np.isfinite(paths[:, 0]), 0], bins=min(24, len(paths)), color=_SLATE, alpha=0.6)
        axes.set(xlabel=name, ylabel="replicas")
        return
    if differs:
        draw_spread(axes, quantiles(values), _SLATE, step=True)
    axes.plot(values.time, paths[0], color="black", linewidth=0.5 if differs else 1, drawstyle="steps-post")
    axes.set(xlabel="time", ylabel=name, xmargin=0)


def _is_same(values: Any, others: Any) -> bool:
    return bool(((values == others) | np.isnan(values) | np.isnan(others)).all())
