"""Maps of where each species is likely to be, with the reserve's outline and a scale bar."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from lattice.model.landscape.coordinates import site_size
from lattice.model.landscape.habitat import OUTSIDE, RESERVE
from lattice.output.drawing.panels import panel_rows, panels
from lattice.output.drawing.picture import OUTSIDE_COLOUR
from lattice.output.drawing.style import PAGE_WIDTH

_OUTLINE = {"color": "black", "linewidth": 0.7, "path_effects": [withStroke(linewidth=1.6, foreground="white")]}
# A longer or taller map is stretched to this, so that it can be seen.
_MOST_OBLONG = 8
_MOST_PIXELS = 1500


def occupancy_height(result: xr.Dataset, width: float = PAGE_WIDTH) -> float:
    """The inches that `draw_occupancy` needs in a figure of `width`."""
    rows = panel_rows(result.sizes["species"])
    panel_width = width / -(-result.sizes["species"] // rows) - 0.6
    return rows * (min(max(panel_width * _proportions(result), 1.0), 3.0) + 0.5) + 0.3


def draw_occupancy(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    """A map for each species, each with its own range of colours, since one may be far rarer than another."""
    patches = result["habitat"].transpose("row", "column").to_numpy()
    (rows, columns), stride = patches.shape, -(-max(patches.shape) // _MOST_PIXELS)
    shown = patches[::stride, ::stride]
    outline = _edges(shown == RESERVE) * stride
    # A scattered reserve is all outline, which would hide the map.
    is_outlined = 0 < outline.shape[1] / 3 < max(1.5 * np.count_nonzero(shown == RESERVE), 400)
    all_axes, proportions = panels(figure, result.sizes["species"]), _proportions(result)
    for axes, name in zip(all_axes, result["species"].values.tolist(), strict=True):
        share = result["occupancy"].sel(species=name).transpose("row", "column").to_numpy()[::stride, ::stride]
        share = np.ma.masked_where(shown == OUTSIDE, share)
        image = axes.imshow(
            share,
            cmap=colormaps["viridis"].with_extremes(bad=OUTSIDE_COLOUR),
            vmin=0,
            vmax=float(share.filled(0).max()) or 1,
            extent=(0, columns, rows, 0),
            aspect=proportions * columns / rows,
        )
        if is_outlined:
            axes.add_line(Line2D(outline[0], outline[1], clip_on=False, solid_capstyle="projecting", **_OUTLINE))  # type: ignore[arg-type]
        axes.set_title(name)
        axes.set_axis_off()
        figure.colorbar(image, cax=axes.inset_axes((1 + 0.04 * proportions, 0, 0.05 * proportions, 1)))
    _draw_scale_bar(all_axes[0], result)
    note = "; the reserve is outlined" if is_outlined else ""
    figure.suptitle(f"share of replicas with the species at each site at time {result.attrs['time']:g}{note}", size=8.5)


def _proportions(result: xr.Dataset) -> float:
    """The map's height over its width, as drawn."""
    width, height, _ = site_size(result)
    true = result.sizes["row"] * height / (result.sizes["column"] * width)
    return min(max(true, 1 / _MOST_OBLONG), _MOST_OBLONG)


def _edges(inside: NDArray[np.bool_]) -> NDArray[np.float64]:
    """[x or y, point] of one broken line along the sides that part `inside` from the rest."""
    padded, sides = np.pad(inside, 1), []
    for axis, (across, down) in enumerate(((1, 0), (0, 1))):
        y, x = np.nonzero(np.diff(padded, axis=axis))
        x, y, gap = x - across, y - down, np.full(len(x), np.nan)
        sides.append(np.array([[x, x + across, gap], [y, y + down, gap]]).transpose(0, 2, 1).reshape(2, -1))
    return np.hstack(sides)


def _draw_scale_bar(axes: Axes, result: xr.Dataset) -> None:
    width, _, unit = site_size(result)
    longest = max(result.sizes["column"] / 3, 1) * width
    power = 10.0 ** math.floor(math.log10(longest))
    length = max(step * power for step in (1, 2, 5) if step * power <= longest * (1 + 1e-9))
    label = f"{length / 1000:g} km" if unit == "m" and length >= 1000 else f"{length:g} {unit}"
    below = axes.get_xaxis_transform() + ScaledTranslation(0, -0.12, axes.figure.dpi_scale_trans)  # inches
    bar = Line2D([0, length / width], [0, 0], color="black", lw=2, solid_capstyle="butt", transform=below)
    axes.add_line(bar).set_clip_on(False)
    label = "1 site" if label == "1 sites" else label
    axes.annotate(label, (length / width, 0), (4, 0), below, "offset points", va="center", annotation_clip=False)
