"""Drawing a quantity against the settings of a sweep."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice.output.describing.numbers import format_cell
from lattice.output.drawing.panels import legible
from lattice.output.drawing.style import colours

_MARKERS = "os^Dv<>Ph"
_LONGEST_TICK = 36  # letters across one panel


class Estimate(NamedTuple):
    """A quantity at each point of a sweep, with its 95% interval if it has one."""

    value: xr.DataArray
    low: xr.DataArray | None = None
    high: xr.DataArray | None = None

    def at(self, places: dict[str, Any]) -> "Estimate":
        """Like `isel`."""
        low, high = (None if end is None else end.isel(places) for end in (self.low, self.high))
        return Estimate(self.value.isel(places), low, high)


def order_axes(result: xr.Dataset, axes: list[str]) -> list[str]:
    """The settings, with the one that makes the best horizontal axis first."""
    return sorted(axes, key=lambda axis: (result.sizes[axis] == 1, not is_numeric(result[axis])))


def is_numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "fiu"


def choices(values: xr.DataArray, axes: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each choice of one value on each of `axes`: its name, and its place."""
    for point in itertools.product(*(range(values.sizes[axis]) for axis in axes)):
        places = dict(zip(axes, point, strict=True))
        yield ", ".join(f"{axis} = {format_cell(values[axis].values[at])}" for axis, at in places.items()), places


def lines(values: xr.DataArray, settings: list[str], colour: str | None) -> Iterator[tuple[dict[str, Any], Any]]:
    """The place and style of a line along the first of `settings`, for each choice of the rest."""
    along, chosen = values[settings[0]], list(choices(values, settings[1:]))
    order = {settings[0]: np.argsort(along.values)} if is_numeric(along) else {}
    shades = [colour] if colour and len(chosen) == 1 else colours(len(chosen))
    for (label, places), shade, marker in zip(chosen, shades, itertools.cycle(_MARKERS)):
        style = {"color": shade, "label": legible(label) or None, "linestyle": "-" if order else ""}
        yield places | order, style | {"marker": marker if along.size <= 30 or not order else "", "markersize": 3}


def draw_curves(axes: Axes, estimate: Estimate, settings: list[str], colour: str | None = None) -> None:
    """`estimate` along the first of `settings`, with a curve for each choice of the rest."""
    along = estimate.value[settings[0]]
    numeric = is_numeric(along)
    x: Any = np.sort(along.values) if numeric else np.arange(along.size)
    for places, style in lines(estimate.value, settings, colour):
        value, low, high = estimate.at(places)
        axes.plot(x, np.where(np.isfinite(value), value, np.nan), **style)
        if low is None or high is None:
            continue
        if numeric and len(x) > 1:
            axes.fill_between(x, low.values, high.values, color=style["color"], alpha=0.25, linewidth=0)
        else:
            axes.vlines(x, low.values, high.values, color=style["color"], linewidth=1)
    if numeric:  # so that points without a value show as a gap
        axes.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=False)
        axes.autoscale_view()
    else:
        axes.set_xticks(x, tick_labels(along))
        axes.set_xlim(-0.5, len(x) - 0.5)
    if along.dtype.kind == "i":
        axes.locator_params("x", integer=True)
    axes.set_xlabel(settings[0])


def draw_heat_map(figure: Figure, axes: Axes, values: xr.DataArray, settings: list[str], unit: str) -> None:
    """`values` over two `settings`."""
    values = values.sortby([axis for axis in settings if is_numeric(values[axis])]).transpose(*settings[::-1])
    places = [values[axis].values if is_numeric(values[axis]) else np.arange(values.sizes[axis]) for axis in settings]
    mesh = axes.pcolormesh(*places, values.values, cmap="viridis", shading="nearest", vmin=0, rasterized=True)
    figure.colorbar(mesh, ax=axes, label=unit)
    for setting, place, axis in zip(settings, places, (axes.xaxis, axes.yaxis), strict=True):
        axis.set_label_text(setting)
        if not is_numeric(values[setting]):
            axis.set_ticks(place, tick_labels(values[setting]))


def tick_labels(axis: xr.DataArray) -> list[str]:
    """The values of a setting that is text. If they would overlap, as rules and tables do, they are numbered."""
    labels = [str(label) for label in axis.values]
    return labels if len(labels) * max(map(len, labels)) <= _LONGEST_TICK else [f"#{n + 1}" for n in range(axis.size)]


def numbered(result: xr.Dataset, settings: list[str]) -> list[str]:
    """What each number of `tick_labels` stands for."""
    return [
        f"{setting} {tick}: {label}"
        for setting in settings
        if not is_numeric(result[setting])
        for tick, label in zip(tick_labels(result[setting]), result[setting].values, strict=True)
        if tick != label
    ]
