"""Where the animals are: on the lattice of one replica, and zone by zone."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from lattice.model.definition import LatticeModel
from lattice.output.describing.frames import zone_columns
from lattice.output.drawing.panels import Part, add_key, legible, panel_rows, species_panels
from lattice.output.drawing.picture import legend_entries, paint, palette
from lattice.output.drawing.style import colours

_ZONE_LINES = ("solid", "dashed", "dashdot", "dotted")


def draw_lattice(axes: Axes, runs: xr.Dataset) -> None:
    """The first replica at the end, with its legend to the right."""
    species, habitat = runs.species.values.tolist(), runs.habitat.values
    image = paint(runs.final_state.values, habitat, len(species), 768)
    rows, columns = habitat.shape
    axes.imshow(
        to_rgba_array(palette(len(species)))[:, :3].astype(np.float32)[image],
        extent=(-0.5, columns - 0.5, rows - 0.5, -0.5),
        aspect=image.shape[0] / image.shape[1] * columns / rows,
    )
    axes.set(xlabel="column", ylabel="row", title=f"first replica at time {runs.attrs['time']:g}")
    axes.locator_params(integer=True, min_n_ticks=1, nbins=4)
    axes.spines[:].set_visible(False)
    entries = legend_entries(species, habitat)
    axes.legend(
        [Patch(facecolor=fill, edgecolor=edge) for _, fill, edge in entries],
        [legible(label) for label, _, _ in entries],
        loc="center left",
        bbox_to_anchor=(1.02, 0.5),
        handlelength=1,
        ncols=1 + len(entries) // 10,
    )


def zone_part(result: xr.Dataset, model: LatticeModel) -> list[Part]:
    """Each species in each zone through time, if the model has zones."""
    if not (columns := zone_columns(result, model)):
        return []
    share = columns["share of zone"]

    def draw(figure: SubFigure) -> None:
        zones = share.zone.values.tolist()
        shades = colours(len(model.species) + len(zones))[len(model.species) :]  # those that no species has
        for axes, name, _, _ in species_panels(figure, model.species, ["both"], "time"):
            for zone, shade, line in zip(zones, shades, cycle(_ZONE_LINES)):
                axes.plot(share.time, share.sel(species=name, zone=zone), color=shade, ls=line, label=legible(zone))
            axes.set(
                title=f"{name}, by zone", ylabel=axes.get_ylabel() and "share of the zone", ylim=(0, None), xmargin=0
            )
        add_key(figure)

    return [Part(1.5 * panel_rows(len(model.species)) + 0.4, draw)]
