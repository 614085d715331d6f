"""The figure of an ensemble."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lattice.model.definition import require_lattice
from lattice.model.loading import load
from lattice.model.rules import Harvest
from lattice.output.account import counted, occupied_patches
from lattice.output.picture import legend_entries, paint, palette
from lattice.output.style import METHOD_LINES, PATCH_NAMES, colours, new_figure, styled

_MOST_COLUMNS = 4
_CATCH_POINTS = 100


@styled
def ensemble_figure(runs: xr.Dataset, compared: xr.Dataset) -> Figure:
    """Each species in each patch beside the closures, the catch against its quota, and the lattice."""
    heights = [_height(compared), 2.2]
    figure = new_figure(sum(heights) + 0.3)
    replicas = counted(runs.sizes["replica"], "replica")
    figure.suptitle(f"{runs.model_name}: {replicas}, {runs.sizes['row']} \u00d7 {runs.sizes['column']}")
    upper, lower = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    _draw_comparison(upper, compared)
    model = require_lattice(load(runs), "a figure")
    harvests = [h for h in model.harvests if (h.quota or h.effort).value and runs.sizes["time"] > 1]
    panels = lower.subplots(1, 1 + bool(harvests), squeeze=False)[0]
    if harvests:
        _draw_catch(panels[0], runs, harvests, compared.closure_catch)
    _draw_lattice(panels[-1], runs.final_state, runs.habitat, list(model.species))
    panels[-1].set_title(f"first replica at time {runs.attrs['time']:g}")
    return figure


@styled
def comparison_figure(compared: xr.Dataset) -> Figure:
    """Each species in each patch beside the closures."""
    figure = new_figure(_height(compared) + 0.3)
    figure.suptitle(f"{compared.model_name}: lattice against mean field")
    _draw_comparison(figure.add_subfigure(figure.add_gridspec()[0]), compared)
    return figure


def _rows(compared: xr.Dataset) -> int:
    return -(-compared.sizes["species"] // _MOST_COLUMNS) * len(occupied_patches(compared))


def _height(compared: xr.Dataset) -> float:
    return 1.45 * _rows(compared) + 0.7


def _draw_comparison(figure: SubFigure, compared: xr.Dataset) -> None:
    species, patches = compared.species.values.tolist(), occupied_patches(compared)
    columns = min(len(species), _MOST_COLUMNS)
    grid = figure.add_gridspec(_rows(compared), columns)
    for index, (name, colour) in enumerate(zip(species, colours(len(species)), strict=True)):
        above = None
        for place, patch in enumerate(patches):
            axes = figure.add_subplot(grid[index // columns * len(patches) + place, index % columns], sharey=above)
            _draw_density(axes, compared.sel(species=name, patch=patch), colour)
            axes.set_title(f"{name}, {PATCH_NAMES[patch]}" if len(patches) > 1 else name)
            axes.set(
                xlabel="time" if patch == patches[-1] else "",
                ylabel="" if index % columns else "share of all sites",
            )
            above = axes
        axes.set_ylim(bottom=0)
    handles: list[Any] = [(Patch(color="0.4", alpha=0.25, linewidth=0), Line2D([], [], color="0.4"))]
    handles += [Line2D([], [], **style) for style in METHOD_LINES.values()]
    errors = [f"{method} (error {compared.error.sel(closure=method):.3f})" for method in METHOD_LINES]
    figure.legend(handles, ["lattice mean \u00b1 SD", *errors], loc="outside upper center", ncols=4)


def _draw_density(axes: Axes, compared: xr.Dataset, colour: str) -> None:
    time, mean, sd = compared.time.values, compared["mean"].values, compared.sd.values
    axes.fill_between(time, np.maximum(mean - sd, 0), mean + sd, color=colour, alpha=0.25, linewidth=0)
    axes.plot(time, mean, color=colour, marker="o" if len(time) == 1 else "")
    for method, style in METHOD_LINES.items():
        axes.plot(time, compared.closure_density.sel(closure=method).values, **style)
    axes.margins(x=0)


def _draw_catch(axes: Axes, runs: xr.Dataset, harvests: list[Harvest], by_closure: xr.DataArray) -> None:
    # Pooled over several records, since the catch in a short interval is noisy.
    picks = np.unique(np.linspace(0, runs.sizes["time"] - 1, _CATCH_POINTS + 1).round().astype(int))
    time, shades = runs.time.values[picks], colours(runs.sizes["species"])
    middle, handles = (time[1:] + time[:-1]) / 2, []
    for harvest in harvests:
        index = harvest.state - 1
        name, colour = str(runs.species.values[index]), shades[index]
        if harvest.quota:
            handles.append(
                axes.axhline(harvest.quota.value, color=colour, linewidth=5, alpha=0.2, label=f"quota of {name}")
            )
        caught = runs.catch.values[:, picks, index].mean(axis=0)
        handles += axes.plot(middle, np.diff(caught) / np.diff(time), color=colour, label=f"catch of {name}")
        for method, style in METHOD_LINES.items():
            axes.plot(middle, np.diff(by_closure.sel(closure=method).values[picks, index]) / np.diff(time), **style)
    axes.set(xlabel="time", ylabel="catch per site and unit of time", title="catch", xlim=(0, time[-1]))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    axes.legend(handles, [str(line.get_label()) for line in handles])


def _draw_lattice(axes: Axes, states: xr.DataArray, habitat: xr.DataArray, species: list[str]) -> None:
    """One grid, with its legend to the right."""
    image = paint(states.values, habitat.values, len(species), 768)
    rows, columns = states.shape
    axes.imshow(
        to_rgba_array(palette(len(species)))[image, :3].astype(np.float32),
        extent=(-0.5, columns - 0.5, rows - 0.5, -0.5),
        aspect=image.shape[0] / image.shape[1] * columns / rows,
    )
    axes.set(xlabel="column", ylabel="row")
    axes.locator_params(integer=True, min_n_ticks=1, nbins=4)
    axes.spines[:].set_visible(False)
    entries = legend_entries(species, habitat.values)
    axes.legend(
        [Patch(facecolor=fill, edgecolor=edge) for _, fill, edge in entries],
        [label for label, _, _ in entries],
        loc="center left",
        bbox_to_anchor=(1.02, 0.5),
        handlelength=1,
        ncols=1 + len(entries) // 10,
    )
