"""The rate of catch through time, against its quota."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lattice.model.definition import LatticeModel
from lattice.model.harvest import Harvest
from lattice.output.describing.frames import in_force
from lattice.output.describing.words import YIELD
from lattice.output.drawing.style import CLOSURE_LINES, colours

_POINTS = 100  # of an ensemble's curve: the catch in a shorter interval is noisy


def active_harvests(result: xr.Dataset, model: LatticeModel) -> list[Harvest]:
    """The harvests that caught anything, or were meant to."""
    return [
        harvest
        for harvest in (model.harvests if result.sizes["time"] > 1 else ())
        if result.catch.values[..., -1, harvest.state - 1].any()
        or in_force(harvest.quota or harvest.effort, result, model).any()
    ]


def draw_catch(axes: Axes, result: xr.Dataset, model: LatticeModel, closure_catch: xr.DataArray | None = None) -> None:
    """The catch of a solution, or the mean catch of an ensemble beside that of its closures."""
    times, catch, shades = result.time.values, result.catch.values, colours(len(model.species))
    picks = np.arange(len(times))
    if "replica" in result.dims:
        catch, picks = catch.mean(axis=0), np.unique(np.linspace(0, len(times) - 1, _POINTS + 1).round().astype(int))
    middles, spans = (times[picks][1:] + times[picks][:-1]) / 2, np.diff(times[picks])
    for harvest in active_harvests(result, model):
        index = harvest.state - 1
        name, colour = model.species[index], shades[index]
        if harvest.quota:
            quota, label = in_force(harvest.quota, result, model), f"quota of {name}"
            axes.plot(times, quota, color=colour, linewidth=5, alpha=0.2, drawstyle="steps-post", label=label)
        axes.plot(middles, np.diff(catch[picks, index]) / spans, color=colour, label=f"catch of {name}")
        for caught in () if closure_catch is None else closure_catch.transpose("closure", ...):
            axes.plot(middles, np.diff(caught.values[picks, index]) / spans, **CLOSURE_LINES[caught.closure.item()])
    axes.set(xlabel="time", ylabel=YIELD, title="catch", xlim=(times[0], times[-1]))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
