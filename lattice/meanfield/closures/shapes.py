"""The clusters of sites whose joint law a closure follows, and how each guesses at the neighbours around it."""

from typing import NamedTuple

from lattice.model.landscape.habitat import Habitat


class Outlook(NamedTuple):
    """Some of the neighbours that site 0 has outside its cluster.

    They are drawn given the sites `known`, of which the first is site 0. Their law is read from another cluster,
    which holds those same sites at `seen_at` and the neighbours at `neighbours`. Each counts `weight` times.
    """

    known: tuple[int, ...]
    seen_at: tuple[int, ...]
    neighbours: tuple[int, ...]
    weight: int = 1


class Shape(NamedTuple):
    """A cluster of sites, numbered from 0.

    Attributes:
        placements: The sites' (row, column) offsets, for each way that it lies on the grid. None if all sites meet.
        symmetries: The renumberings that leave it the same. They carry site 0's `outlooks` to the other sites.
        bonds: The neighbours within it.
        coordination: Z, which divides the rate of every pair rule.
    """

    placements: tuple[tuple[tuple[int, int], ...], ...]
    symmetries: tuple[tuple[int, ...], ...]
    bonds: tuple[tuple[int, int], ...]
    outlooks: tuple[Outlook, ...]
    coordination: int

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.symmetries[0])


def bond(habitat: Habitat) -> Shape:
    """Two neighbours. Each has Z - 1 more, which are drawn given it alone."""
    z = habitat.coordination
    placements = tuple(((0, 0), step) for step in habitat.steps)
    return Shape(placements, ((0, 1), (1, 0)), ((0, 1),), (Outlook((0,), (0,), (1,), z - 1),), z)


# The sites of a square are  0 1
#                            2 3
_SQUARE = (((0, 0), (0, 1), (1, 0), (1, 1)),)
_MIRRORS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))
_SYMMETRIES = (*_MIRRORS, *((a, c, b, d) for a, b, c, d in _MIRRORS))
_SIDES = ((0, 1), (0, 2), (1, 3), (2, 3))

BLOCKS = {
    # The square across a side is a mirror image of this one. The far corner's square shares only site 0.
    "moore": Shape(
        _SQUARE,
        _SYMMETRIES,
        (*_SIDES, (0, 3), (1, 2)),
        (Outlook((0, 1), (0, 1), (2, 3)), Outlook((0,), (0,), (3,))),
        8,
    ),
    "von-neumann": Shape(_SQUARE, _SYMMETRIES, _SIDES, (Outlook((0, 1), (0, 1), (2,)),), 4),
    "line": Shape(
        (((0, 0), (0, 1), (0, 2)),), ((0, 1, 2), (2, 1, 0)), ((0, 1), (1, 2)), (Outlook((0, 1), (1, 2), (0,)),), 2
    ),
}
