"""What `simulate` returns: its comparison with the closures, the catch, and the lattice itself."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lattice.model.definition import require_lattice
from lattice.model.loading import load
from lattice.model.rules import Harvest
from lattice.output.account import Account
from lattice.output.describing.words import counted
from lattice.output.drawing.style import CLOSURE_LINES, colours, new_figure, styled
from lattice.output.kinds import comparison
from lattice.output.picture import legend_entries, paint, palette
from lattice.studies.compare import compare

_CATCH_POINTS = 100


def account(runs: xr.Dataset) -> Account:
    compared = compare(runs)
    told = comparison.account(compared)
    return replace(
        told,
        findings=told.findings + _catches(runs),
        caption=f"{told.caption} Below, the catch against its quota, and the first replica at the end.",
        draw=lambda: _figure(runs, compared),
    )


def _catches(runs: xr.Dataset) -> list[str]:
    model, times, sentences = require_lattice(load(runs), "a report"), runs.time.values, []
    for harvest in model.harvests:
        if not harvest.quota or not harvest.quota.value or len(times) < 2:
            continue
        quota, catch = harvest.quota.value, runs.catch.values[..., harvest.state - 1].mean(axis=0)
        met = catch[-1] / quota / times[-1]
        sentence = f"The catch of {model.species[harvest.state - 1]} was {met:.0%} of its quota"
        # The shortfall that has built up is steadier than the catch in any one interval.
        chance = 4 * np.sqrt(quota * times / model.habitat.sites / runs.sizes["replica"])
        short = quota * times - catch > 0.01 * quota * times + chance
        sentences.append(
            sentence + (f"; it had fallen behind by time {times[short.argmax()]:g}." if short[-1] else ".")
        )
    return sentences


@styled
def _figure(runs: xr.Dataset, compared: xr.Dataset) -> Figure:
    """Each species in each patch beside the closures, the catch against its quota, and the lattice."""
    heights = [comparison.height(compared), 2.2]
    figure = new_figure(sum(heights) + 0.3)
    replicas = counted(runs.sizes["replica"], "replica")
    figure.suptitle(f"{runs.model_name}: {replicas}, {runs.sizes['row']} \u00d7 {runs.sizes['column']}")
    upper, lower = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    comparison.draw_densities(upper, compared)
    model = require_lattice(load(runs), "a figure")
    harvests = [h for h in model.harvests if (h.quota or h.effort).value and runs.sizes["time"] > 1]
    panels = lower.subplots(1, 1 + bool(harvests), squeeze=False)[0]
    if harvests:
        _draw_catch(panels[0], runs, harvests, compared.closure_catch)
    _draw_lattice(panels[-1], runs.final_state, runs.habitat, list(model.species))
    panels[-1].set_title(f"first replica at time {runs.attrs['time']:g}")
    return figure


def _draw_catch(axes: Axes, runs: xr.Dataset, harvests: list[Harvest], closure_catch: xr.DataArray) -> None:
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
        for closure, style in CLOSURE_LINES.items():
            axes.plot(middle, np.diff(closure_catch.sel(closure=closure).values[picks, index]) / np.diff(time), **style)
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
