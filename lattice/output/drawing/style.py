"""The look that all figures share: fit for print, and readable with any colour vision."""

from collections.abc import Callable
from functools import wraps
from itertools import cycle, islice
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

from lattice.core.atomic import atomic_path
from lattice.meanfield.closures import CLOSURES

P = ParamSpec("P")

PAGE_WIDTH = 7.2  # inches: two columns of a journal
DPI = 200

# From the palettes of Okabe and Ito and of Paul Tol. The first three differ in lightness as well as hue.
_PALETTE = (
    *("#0072B2", "#E69F00", "#882255", "#009E73", "#56B4E9", "#D55E00", "#F0E442", "#332288"),
    *("#CC79A7", "#999933", "#44AA99", "#661100", "#117733", "#AA4499", "#DDCC77"),
)
_CLOSURE_LINES: tuple[dict[str, Any], ...] = (
    {"color": "black", "linestyle": (0, (5, 2)), "linewidth": 1.0},
    {"color": "0.45", "linestyle": (0, (4, 1.5, 1, 1.5)), "linewidth": 1.0},
    {"color": "black", "linestyle": (0, (1, 1.4)), "linewidth": 1.1},
    {"color": "black", "linestyle": "solid", "linewidth": 0.6},
    {"color": "0.45", "linestyle": (0, (2, 1)), "linewidth": 1.0},
)
CLOSURE_LINES = dict(zip(CLOSURES, cycle(_CLOSURE_LINES)))

_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # searching for a clear place is slow, and nothing lies above a panel
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 5),
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    # Names come from model files, so they must stay text.
    "text.parse_math": False,
    "text.usetex": False,
}
_SAVING: dict[Any, Any] = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,  # keeps the text editable, which journals ask for
}


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw a figure in the house style, without changing the caller's matplotlib settings."""

    @wraps(draw)
    def draw_in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return draw_in_style


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    """A figure that pyplot does not hold on to."""
    return Figure(figsize=(width, height), layout="constrained")


def colours(count: int) -> list[str]:
    """A colour for each of `count` species."""
    return list(islice(cycle(_PALETTE), count))


def save_figure(figure: Figure, path: Path) -> None:
    """Fix the layout of `figure`, and write it in the format that the suffix of `path` names."""
    figure.set_dpi(DPI)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
    with matplotlib.rc_context(_SAVING), atomic_path(path) as temporary:
        figure.set_layout_engine(None)  # or else all is drawn twice
        figure.savefig(temporary, dpi=DPI, **options)
