"""What `compare` returns: an ensemble beside the closures."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lattice.output.account import Account
from lattice.output.describing.frames import by_closure, occupied_patches, tidy
from lattice.output.describing.words import PATCH_NAMES, counted, listed
from lattice.output.drawing.style import CLOSURE_LINES, colours, new_figure, styled

_THEORY = "mean-field closure"
_PRESENT = 0.01  # of a patch
_LOST = 0.2  # of what the other side holds
_DIFFERENT = 0.2  # relative
_MOST_COLUMNS = 4


def account(compared: xr.Dataset) -> Account:
    closures = by_closure(compared.closure_density)
    columns = compared[["mean", "sd", "stderr", "low", "high", "effective_replicas"]].assign(closures)
    end = columns.isel(time=-1).sel(patch=occupied_patches(compared)).transpose("species", "patch")
    table = tidy(end.assign(margin=(end.high - end.low) / 2)[["mean", "margin", "sd", *closures]]).round(4)
    ranked = compared.error.sortby(compared["rank"])
    errors = [f"{closure} {error:.4f}" for closure, error in ranked.to_series().items()]
    return Account(
        title=f"{compared.model_name}: lattice against mean field",
        setting=f"{counted(compared.replicas, 'replica')} on the {compared.engine} engine, seed {compared.seed}. "
        f"Shares of all habitat sites at time {compared.time.values[-1]:g}:",
        findings=[
            *_disagreements(end, compared.sites / compared.sites.sum()),
            f"Closures by root-mean-square error over the run, best first: {', '.join(errors)}.",
        ],
        table=table.rename(columns={"mean": "lattice", "margin": "+/- (95%)"}),
        summary=tidy(columns),
        caption="Each species in each patch: the ensemble mean, a band of one standard deviation between "
        "replicas, and the three closures.",
        draw=lambda: _figure(compared),
    )


def _disagreements(end: xr.Dataset, areas: xr.DataArray) -> list[str]:
    found: dict[str, list[str]] = {}
    for species in end.species.values:
        here = end.sel(species=species)
        verdicts = {patch: _verdict(here.sel(patch=patch), float(areas.sel(patch=patch))) for patch in end.patch.values}
        everywhere = len(set(verdicts.values())) == 1
        for patch, verdict in verdicts.items():
            part = here.sum("patch") if everywhere else here.sel(patch=patch)
            name = species if everywhere else f"{species} in the {PATCH_NAMES[patch]}"
            found.setdefault(verdict, []).append(f"{name} (mean field {part[_THEORY]:.3f}, lattice {part['mean']:.3f})")
            if everywhere:
                break
    found.pop("", None)
    sentences = [
        sentence.format(listed(names))
        for sentence, names in sorted(found.items(), key=lambda entry: "loses" not in entry[0])
    ]
    return sentences or [
        f"The mean field and the lattice end within {_DIFFERENT:.0%} of each other, wherever a species holds "
        f"over {_PRESENT:.0%} of a patch."
    ]


def _verdict(point: xr.Dataset, area: float) -> str:
    theory, lattice = float(point[_THEORY]), float(point["mean"])
    if max(theory, lattice) < _PRESENT * area or abs(theory - lattice) <= _DIFFERENT * max(theory, lattice):
        return ""
    if not (theory < point.low or theory > point.high):
        return "More replicas are needed to tell whether they differ on {}."
    if lattice < _LOST * theory:
        return "The mean field keeps what the lattice loses, or nearly loses: {}."
    if theory < _LOST * lattice:
        return "The lattice keeps what the mean field loses, or nearly loses: {}."
    return f"The mean field {'overstates' if theory > lattice else 'understates'} {{}}."


@styled
def _figure(compared: xr.Dataset) -> Figure:
    """Each species in each patch beside the closures."""
    figure = new_figure(height(compared) + 0.3)
    figure.suptitle(f"{compared.model_name}: lattice against mean field")
    draw_densities(figure.add_subfigure(figure.add_gridspec()[0]), compared)
    return figure


def _rows(compared: xr.Dataset) -> int:
    return -(-compared.sizes["species"] // _MOST_COLUMNS) * len(occupied_patches(compared))


def height(compared: xr.Dataset) -> float:
    return 1.45 * _rows(compared) + 0.7


def draw_densities(figure: SubFigure, compared: xr.Dataset) -> None:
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
    handles += [Line2D([], [], **style) for style in CLOSURE_LINES.values()]
    errors = [f"{closure} (error {compared.error.sel(closure=closure):.3f})" for closure in CLOSURE_LINES]
    figure.legend(handles, ["lattice mean \u00b1 SD", *errors], loc="outside upper center", ncols=4)


def _draw_density(axes: Axes, compared: xr.Dataset, colour: str) -> None:
    time, mean, sd = compared.time.values, compared["mean"].values, compared.sd.values
    axes.fill_between(time, np.maximum(mean - sd, 0), mean + sd, color=colour, alpha=0.25, linewidth=0)
    axes.plot(time, mean, color=colour, marker="o" if len(time) == 1 else "")
    for closure, style in CLOSURE_LINES.items():
        axes.plot(time, compared.closure_density.sel(closure=closure).values, **style)
    axes.margins(x=0)
