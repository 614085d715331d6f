"""The variables of a cluster closure: the ways to fill a cluster with populations, counting symmetric ones once."""

from functools import cached_property

import numpy as np

from lattice.meanfield.closures.linear import Linear
from lattice.meanfield.closures.shapes import Shape
from lattice.meanfield.system import Array


class Arrangements:
    """Every filling of the class `patterns`, in order of pattern. Populations are numbered as in `census`.

    A variable is the share of all clusters that show one arrangement, whichever way round.

    Attributes:
        wall: The number that marks a site which is not habitat.
        populations: Those of each arrangement's sites.
        images: `populations[:, symmetry, site]`, under each symmetry of the shape.
        multiplicity: How many distinct images each has.
        pool: The number of each one's pattern.
    """

    def __init__(self, shape: Shape, patterns: Array, classes: int, states: int) -> None:
        self.shape, self.states, self.wall = shape, states, classes * states
        fillings = np.indices((states,) * shape.size).reshape(shape.size, -1).T
        distinct = patterns[np.unique(self._least_code(patterns), return_index=True)[1]]
        every = np.minimum(distinct[:, None] * states + fillings, self.wall).reshape(-1, shape.size)
        self._codes, first = np.unique(self._least_code(every), return_index=True)
        self._numbers = np.argsort(np.argsort(first))
        self.populations, self.pool = every[np.sort(first)], np.sort(first) // len(fillings)
        self.images = self.populations[:, shape.symmetries]
        self.multiplicity = len(shape.symmetries) / (self.images == self.populations[:, None]).all(axis=2).sum(axis=1)

    def __len__(self) -> int:
        return len(self.populations)

    @cached_property
    def to_bonds(self) -> Linear:
        """From the variables to the weight of the bonds between each two populations, by the `code` of the two."""
        ends = self.code(self.images[:, :, self.shape.bonds])
        return Linear((self.wall + 1) ** 2, len(self), ends.T, np.arange(len(self)), 1)

    def find(self, populations: Array) -> Array:
        """The variable that each row of `populations` belongs to."""
        found: Array = self._numbers[np.searchsorted(self._codes, self._least_code(populations))]
        return found

    def code(self, populations: Array) -> Array:
        """One number for each row of `populations`."""
        codes: Array = populations @ (self.wall + 1) ** np.arange(populations.shape[-1])
        return codes

    def state(self, populations: Array) -> Array:
        """The state of each of `populations`. A wall has -1, which no rule names."""
        return np.where(populations < self.wall, populations % self.states, -1)

    def _least_code(self, populations: Array) -> Array:
        least: Array = self.code(populations[:, self.shape.symmetries]).min(axis=1)
        return least
