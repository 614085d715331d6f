"""The former place of `lattice.output.drawing.picture`."""

from lattice.output.drawing.picture import EMPTY_COLOUR, OUTLINE_COLOUR, legend_entries, paint, palette

__all__ = ["EMPTY_COLOUR", "OUTLINE_COLOUR", "legend_entries", "paint", "palette"]
