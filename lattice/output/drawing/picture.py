"""The lattice as an image, with the reserve outlined. Row 0 is the top."""

import numpy as np
from numpy.typing import NDArray

from lattice.model.landscape.habitat import RESERVE
from lattice.output.drawing.style import colours

OUTSIDE_COLOUR, EMPTY_COLOUR, OUTLINE_COLOUR = "#C4C4C4", "#FAFAFA", "#000000"


def palette(species: int) -> list[str]:
    """The colour of each state from -1 on, and last of the outline."""
    return [OUTSIDE_COLOUR, EMPTY_COLOUR, *colours(species), OUTLINE_COLOUR]


def paint(states: NDArray[np.int8], patches: NDArray[np.int8], species: int, pixels: int) -> NDArray[np.uint8]:
    """Indices into `palette`, about `pixels` along the longer side. A long thin lattice is stretched."""
    longest = max(states.shape)
    scale = pixels // longest or pixels / longest  # whole pixels to a site, where they fit
    lengths = [round(max(side * scale, pixels // 8 // side * side)) for side in states.shape]
    sampled = np.ix_(*(np.arange(length) * side // length for length, side in zip(lengths, states.shape, strict=True)))
    image = (states[sampled] + 1).astype(np.uint8)
    reserve = np.pad(patches[sampled] == RESERVE, 1)
    core = reserve.copy()
    # A thinner line round a scattered reserve, which a thick one would hide.
    is_coarse = np.count_nonzero(np.diff(patches == RESERVE)) * 4 < np.count_nonzero(patches == RESERVE)
    for _ in range(int(pixels // 150 if is_coarse else np.clip(scale // 3, 1, pixels // 150))):
        core[1:-1, 1:-1] &= core[:-2, 1:-1] & core[2:, 1:-1] & core[1:-1, :-2] & core[1:-1, 2:]
    image[(reserve & ~core)[1:-1, 1:-1]] = species + 2
    return image


def legend_entries(species: list[str], patches: NDArray[np.int8]) -> list[tuple[str, str, str]]:
    """A label, a fill and an edge colour for each thing that the picture shows."""
    entries = [(name, colour, colour) for name, colour in zip(species, colours(len(species)), strict=True)]
    entries.append(("empty", EMPTY_COLOUR, OUTSIDE_COLOUR))
    if not patches.all():
        entries.append(("not habitat", OUTSIDE_COLOUR, OUTSIDE_COLOUR))
    if (patches == RESERVE).any():
        entries.append(("reserve", "#FFFFFF", OUTLINE_COLOUR))
    return entries
