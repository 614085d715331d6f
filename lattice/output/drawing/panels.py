"""Laying out panels, and their one legend."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure


def panel_rows(count: int) -> int:
    """How many rows that many panels need."""
    return -(-count // (3 if count <= 9 else 4))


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
