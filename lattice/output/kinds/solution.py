"""What `solve` returns: each species through time, the catch, and the path through phase space."""

from itertools import combinations, islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lattice.meanfield.equilibria.portrait import totals
from lattice.model.definition import LatticeModel
from lattice.model.loading import load
from lattice.output.account import Account
from lattice.output.describing.frames import shown_patches, tidy
from lattice.output.describing.words import PATCH_NAMES, heading, source
from lattice.output.drawing.panels import add_key, panel_rows, panels
from lattice.output.drawing.style import colours, new_figure, styled

_PATCH_LINES: dict[str, Any] = {"reserve": (0, (4, 2)), "open": "solid"}


def account(result: xr.Dataset) -> Account:
    known = result.density.dropna("time")
    if "patch" in known.dims:
        known = known.sel(patch=shown_patches(known))
    course = {"start": known[0], "least": known.min("time"), "greatest": known.max("time"), "end": known[-1]}
    table = xr.Dataset({name: values.drop_vars("time", errors="ignore").T for name, values in course.items()})
    findings = []
    if np.isfinite(result.collapse_time):
        findings.append(
            f"A population is driven through zero at time {result.collapse_time:.6g}. The equations mean "
            f"nothing after that, so the table ends at time {known.time.values[-1]:g}."
        )
    for name in result.species.values if "catch" in result else ():
        catch, shortfall = (float(result[key].sel(species=name).max()) for key in ("catch", "shortfall_time"))
        if np.isfinite(shortfall):
            findings.append(f"The quota of {name} is first missed at time {shortfall:.6g}.")
        if catch:
            findings.append(f"The catch of {name} comes to {catch:.6g} per site.")
    return Account(
        title=f"{heading(result)}: the solution",
        setting=f"{source(result)}, solved to time {result.attrs['time']:g}.",
        findings=findings,
        table=tidy(table),
        summary=tidy(result[[name for name in ("density", "catch") if name in result]]),
        caption="Each species through time, and the path of the whole habitat, two species at a time.",
        draw=lambda: _figure(result),
    )


@styled
def _figure(result: xr.Dataset) -> Figure:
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
