"""Laying out panels, and their one legend."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from lattice.output.describing.words import PATCH_NAMES, unit
from lattice.output.drawing.style import colours, new_figure


class Part(NamedTuple):
    """A stripe of a figure, across its whole width."""

    height: float  # inches
    draw: Callable[[SubFigure], object]


def stack(title: str, parts: Sequence[Part]) -> Figure:
    """A figure of `parts`, from the top down."""
    heights = [part.height for part in parts]
    figure = new_figure(sum(heights) + 0.3)
    figure.suptitle(title)
    for part, stripe in zip(
        parts, figure.subfigures(len(parts), height_ratios=heights, squeeze=False).flat, strict=True
    ):
        part.draw(stripe)
    return figure


def panel_rows(count: int) -> int:
    """How many rows that many panels need."""
    return -(-count // (3 if count <= 9 else 4))


def panels(figure: Figure | SubFigure, count: int) -> list[Axes]:
    """`count` axes, in `panel_rows(count)` rows."""
    rows = panel_rows(count)
    grid = figure.add_gridspec(rows, -(-count // rows))
    return [figure.add_subplot(grid[index]) for index in range(count)]


def species_panels(
    figure: Figure | SubFigure, species: Sequence[str], patches: Sequence[str], along: str, share_scale: bool = False
) -> Iterator[tuple[Axes, str, str, str]]:
    """A labelled panel for each species, with its patches one above another: the axes, species, patch and colour."""
    rows = panel_rows(len(species))
    columns = -(-len(species) // rows)
    grid = figure.add_gridspec(rows * len(patches), columns)
    for index, (name, colour) in enumerate(zip(species, colours(len(species)), strict=True)):
        above = None
        for level, patch in enumerate(patches):
            axes = figure.add_subplot(grid[index // columns * len(patches) + level, index % columns], sharey=above)
            axes.set_title(f"{name}, {PATCH_NAMES[patch]}" if len(patches) > 1 else name)
            axes.set(xlabel=along if patch == patches[-1] else "", ylabel="" if index % columns else unit(patch))
            above = axes if share_scale else None
            yield axes, name, patch, colour


def add_key(
    figure: Figure | SubFigure,
    first: Mapping[str, Any] | None = None,
    order: Sequence[str] = (),
    side: str = "lower",
    notes: Sequence[str] = (),
) -> None:
    """One legend for all panels, with each label once: those of `first`, then the panels' own, then any `notes`."""
    entries = dict(first or {})
    keyed = {axes for part in figure.subfigs if part.legends for axes in part.axes}
    for axes in (axes for axes in figure.axes if axes not in keyed):
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    entries |= {legible(note): Patch(visible=False) for note in notes}
    if labels := [label for label in order or entries if label in entries]:
        letters = 16 * figure.bbox.width / figure.dpi
        fitting = max(int(letters * len(labels)) // sum(len(label) + 9 for label in labels), 1)
        columns = -(-len(labels) // -(-len(labels) // fitting))  # rows of equal length
        place: Any = f"outside {side} center"
        figure.legend([entries[label] for label in labels], labels, loc=place, ncols=columns)


def legible(label: str) -> str:
    """`label` for a legend, from which matplotlib leaves out whatever starts with an underscore."""
    return f" {label}" if label.startswith("_") else label
