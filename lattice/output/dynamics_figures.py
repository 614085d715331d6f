"""The figure of a solution: each species through time, the catch, and the path through phase space."""

from collections.abc import Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from lattice.meanfield.equilibria.portrait import totals
from lattice.model.definition import LatticeModel
from lattice.model.loading import load
from lattice.output.style import PATCH_NAMES, colours, new_figure, styled

_PATCH_LINES: dict[str, Any] = {"reserve": (0, (4, 2)), "open": "solid"}


def heading(result: xr.Dataset) -> str:
    """The model's name, and the closure if it needed one."""
    return f"{result.model_name}, {result.method} closure" if "patch" in result.dims else str(result.model_name)


def shown_patches(density: xr.DataArray) -> list[str]:
    """The patches in which anything ever lives. An equation model has one, without a name."""
    if "patch" not in density.dims:
        return [""]
    return [str(name) for name in density.patch.values if density.sel(patch=name).any()] or ["open"]


def panels(figure: Figure | SubFigure, count: int) -> list[Axes]:
    """`count` axes, in `panel_rows(count)` rows."""
    rows = panel_rows(count)
    return [figure.add_subplot(rows, -(-count // rows), index + 1) for index in range(count)]


def add_key(figure: Figure, first: dict[str, Artist] | None = None, order: Sequence[str] = ()) -> None:
    """One legend below all panels, with each label once: those of `first`, then the panels' own."""
    entries = dict(first or {})
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    if labels := [label for label in order or entries if label in entries]:
        fitting = max(int(16 * figure.get_figwidth() * len(labels)) // sum(len(label) + 9 for label in labels), 1)
        columns = -(-len(labels) // -(-len(labels) // fitting))  # rows of equal length
        figure.legend([entries[label] for label in labels], labels, loc="outside lower center", ncols=columns)


def panel_rows(count: int) -> int:
    """How many rows that many panels need."""
    return -(-count // (3 if count <= 9 else 4))


@styled
def solution_figure(result: xr.Dataset) -> Figure:
    """Draw what `solve` returns."""
    species = result.species.values.tolist()
    caught = "catch" in result and bool(result.catch[-1].any())
    pairs = list(islice(combinations(species, 2), 3 - caught))
    heights = [1.6 * panel_rows(len(species)) + 0.4, *([2.0] if pairs or caught else [])]
    figure = new_figure(sum(heights) + 0.6)
    figure.suptitle(heading(result))
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for axes, name, colour in zip(panels(parts[0], len(species)), species, colours(len(species)), strict=True):
        _draw_series(axes, result, name, colour)
    if len(parts) > 1:
        lower = panels(parts[1], len(pairs) + caught)
        for axes, pair in zip(lower, pairs, strict=False):
            _draw_path(axes, totals(result.density).dropna("time"), *pair)
        if caught:
            _draw_catch(lower[-1], result)
    add_key(figure, _species_key(result))
    return figure


def _species_key(result: xr.Dataset) -> dict[str, Artist]:
    """The patches' lines, in a colour that belongs to no species."""
    patches = shown_patches(result.density)
    if len(patches) == 1:
        return {}
    return {PATCH_NAMES[patch]: Line2D([], [], color="0.4", linestyle=_PATCH_LINES[patch]) for patch in patches}


def _draw_series(axes: Axes, result: xr.Dataset, name: str, colour: str) -> None:
    density, time = result.density.sel(species=name), result.time.values
    patches = shown_patches(result.density)
    for patch in patches:
        values = density.sel(patch=patch) if patch else density
        line = _PATCH_LINES[patch] if len(patches) > 1 else "solid"
        axes.plot(time, values.values, color=colour, linestyle=line)
    ends = {"collapse": float(result.collapse_time)}
    if "shortfall_time" in result:
        ends["quota not met"] = float(result.shortfall_time.sel(species=name))
    marked = {label: moment for label, moment in ends.items() if np.isfinite(moment)}
    for label, moment in marked.items():
        axes.axvline(moment, color="0.3", linewidth=0.8, linestyle=":", label=label)
    axes.set(title=name, xlabel="time", ylabel="share of all sites" if patches[0] else "population")
    axes.margins(x=0.02 if "collapse" in marked else 0)
    axes.set_ylim(0, 1.08 * float(density.max()) or 1)


def _draw_path(axes: Axes, density: xr.DataArray, across: str, up: str) -> None:
    x, y = density.sel(species=across).values, density.sel(species=up).values
    axes.plot(x, y, color="0.25", linewidth=1)
    axes.plot(x[0], y[0], "^", color="black", markerfacecolor="white", markersize=5, label="start")
    axes.plot(x[-1], y[-1], "s", color="black", label="end")
    axes.set(xlabel=across, ylabel=up)


def _draw_catch(axes: Axes, result: xr.Dataset) -> None:
    model, time = load(result), result.time.values
    assert isinstance(model, LatticeModel)
    shades = colours(len(model.species))
    for harvest in model.harvests:
        index = harvest.state - 1
        name, catch = model.species[index], result.catch.values[:, index]
        if harvest.quota and harvest.quota.value:
            axes.axhline(harvest.quota.value, color=shades[index], linewidth=5, alpha=0.2, label=f"quota of {name}")
        if catch[-1]:
            rate = np.diff(catch) / np.diff(time)
            axes.plot((time[1:] + time[:-1]) / 2, rate, color=shades[index], label=f"catch of {name}")
    axes.set(xlabel="time", ylabel="catch rate per site", xlim=(0, time[-1]))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
