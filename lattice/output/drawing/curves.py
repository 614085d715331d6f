"""Drawing a quantity against the settings of a sweep."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lattice.output.describing.numbers import format_cell
from lattice.output.drawing.style import colours

_MARKERS = "os^Dv<>Ph"


def order_axes(result: xr.Dataset, axes: list[str]) -> list[str]:
    """The settings, with the one that makes the best horizontal axis first."""
    return sorted(axes, key=lambda axis: (result.sizes[axis] == 1, not is_numeric(result[axis])))


def is_numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "fiu"


def choices(values: xr.Dataset, axes: list[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each choice of one value on each of `axes`, with its name."""
    for point in itertools.product(*(range(values.sizes[axis]) for axis in axes)):
        chosen = values.isel(dict(zip(axes, point, strict=True)))
        yield ", ".join(f"{axis} = {format_cell(chosen[axis].item())}" for axis in axes), chosen


def draw_curves(axes: Axes, estimate: xr.Dataset, settings: list[str], colour: str | None = None) -> None:
    """`mean`, between any `low` and `high`, along the first of `settings`; a curve for each choice of the rest."""
    along, *others = settings
    numeric = is_numeric(estimate[along])
    curves = list(choices(estimate.sortby(along) if numeric else estimate, others))
    shades = [colour] if colour and len(curves) == 1 else colours(len(curves))
    for (label, curve), shade, marker in zip(curves, shades, itertools.cycle(_MARKERS)):
        x: Any = curve[along].values if numeric else np.arange(curve.sizes[along])
        mean = curve["mean"].where(np.isfinite(curve["mean"])).values
        axes.plot(
            x,
            mean,
            "-" if numeric else " ",
            marker=marker if len(x) <= 30 else "",
            markersize=3,
            color=shade,
            label=label or None,
        )
        if "low" in curve and numeric and len(x) > 1:
            axes.fill_between(x, curve.low.values, curve.high.values, color=shade, alpha=0.25, linewidth=0)
        elif "low" in curve:
            axes.vlines(x, curve.low.values, curve.high.values, color=shade, linewidth=1)
    if numeric:  # so that points without a value show as a gap
        axes.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=False)
        axes.autoscale_view()
    else:
        axes.set_xticks(x, [str(label) for label in estimate[along].values])
        axes.set_xlim(-0.5, len(x) - 0.5)
    if estimate[along].dtype.kind == "i":
        axes.locator_params("x", integer=True)
    axes.set_xlabel(along)


def add_legend(figure: Figure | SubFigure, axes: Axes) -> None:
    """One legend below all panels, from the curves of one."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        columns = max(120 // (max(map(len, labels)) + 8), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
