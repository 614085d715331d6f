"""The bonds that a survey looks at, and what the rules do there to each count.

Counts are flat, by group of classes and species. A *case* is a bond's pair of classes, of which the second
is 0 past an edge. Each case has a sample of its own, so that a short border is seen as well as the rest.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import Habitat
from lattice.simulation.engines.encoding import Floats, Gates, per_habitat
from lattice.simulation.engines.protocol import groups
from lattice_kernels.channels import ANY
from lattice_kernels.lanes.coupling import LARGEST_STEP
from lattice_kernels.vectors import WORDS

BONDS_PER_CASE = 128
_CANDIDATES, _CANDIDATES_FOR_A_MAP = 2**13, 2**20
_TABLE_ENTRIES = 2**21  # where many zones are scattered, only the commonest cases are kept


class Moves(NamedTuple):
    """What can happen to each count, as `observe` takes it."""

    steps: NDArray[np.int32]
    unit: float
    jitter: Floats

    @classmethod
    def of(cls, drift: Floats, jitter: Floats) -> "Moves":
        counts, unit = drift.shape[-1], float(abs(drift).max()) / LARGEST_STEP or 1.0
        steps = np.zeros((*drift.shape[:-1], counts + -counts % WORDS), np.int32)
        steps[..., :counts] = np.rint(drift / unit)
        return cls(steps, unit, np.ascontiguousarray(jitter))

    def times(self, rate: float) -> "Moves":
        return Moves(self.steps, self.unit * rate, self.jitter * rate)


class BondSample:
    def __init__(self, model: LatticeModel, gates: Gates) -> None:
        habitat, states = model.habitat, len(model.species) + 1
        self.members = groups(habitat).astype(np.int32)
        self.shape = len(self.members), states - 1
        cases = _TABLE_ENTRIES // (max(states**2, len(gates.channels)) * math.prod(self.shape))
        most = _CANDIDATES if model.start_map is None else _CANDIDATES_FOR_A_MAP
        self._bonds, self._ranks, classes, self._sizes = _draw_bonds(habitat, most, max(cases, 8))
        self._taken: dict[int, tuple[NDArray[np.uint32], Floats]] = {}
        belongs = np.vstack([np.zeros(len(self.members)), self.members.T])[classes]  # [case, end, group]
        # Past an edge only single-site rules act.
        acts = (classes[:, 1:] > 0) | np.array([channel.second == ANY for channel in gates.channels], bool)
        changes = np.einsum("ceg,hes,ch->chgs", belongs, _changes(gates), acts).reshape(
            *acts.shape, math.prod(self.shape)
        )
        self._changes = np.concatenate([changes, changes**2], axis=2)
        self._gates, ends = np.array([channel[:2] for channel in gates.channels], np.intp).reshape(-1, 2).T
        self._profiles = np.array([0, *habitat.class_zones])[classes][:, ends]  # [case, channel]
        self._applies = gates.applies.reshape(len(ends), states**2).T.astype(float)
        # What catching one animal of each species does, at a rate of 1.
        catches = np.zeros((states, 1, states, states, *self.shape))
        for state in range(1, states):
            catches[state, 0, state, :, (self.members @ habitat.fished) > 0, state - 1] = 1
        self.catches: list[Moves] = [Moves.of(change, change) for change in catches.reshape(*catches.shape[:4], -1)]

    def take(self, most: int) -> tuple[NDArray[np.uint32], Floats]:
        """At most about so many bonds of each case, and each case's weight."""
        most = 1 << (most - 1).bit_length()
        if most not in self._taken:
            bonds = np.ascontiguousarray(self._bonds[:, self._ranks < most])
            self._taken[most] = bonds, self._sizes / self._sizes.sum() / np.minimum(self._sizes, most)
        return self._taken[most]

    def moves(self, rates: Floats) -> tuple[Moves, float]:
        """What the rules do at `rates[profile, gate]`, and the highest rate at which any pair of states acts."""
        by_channel, states = rates[self._profiles, self._gates][..., None], self.shape[1] + 1
        both = (self._applies @ (by_channel * self._changes)).reshape(len(by_channel), states, states, 2, -1)
        return Moves.of(both[..., 0, :], both[..., 1, :]), float((self._applies @ by_channel).max())


@per_habitat
def _draw_bonds(
    habitat: Habitat, most: int, most_cases: int
) -> tuple[NDArray[np.uint32], NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """Bonds in no order within their cases; each one's place in its case; and the cases' classes and sizes."""
    (rows, columns), classes = habitat.shape, habitat.classes.ravel()
    steps = np.array(habitat.steps or [(0, 0)] * 4)
    total = classes.size * len(steps)
    chosen = np.random.default_rng(0).choice(total, min(total, most * classes.size // habitat.sites), replace=False)
    first, way = np.divmod(chosen[classes[chosen // len(steps)] > 0], len(steps))
    row, column = first // columns + steps[way, 0], first % columns + steps[way, 1]
    second = row % rows * columns + column % columns if habitat.steps else np.roll(first, 1)
    is_inside = habitat.periodic | (row < rows) & (column >= 0) & (column < columns)
    codes = classes[first] * np.intp(256) + classes[second] * is_inside
    kept = np.isin(codes, np.argsort(-np.bincount(codes), kind="stable")[:most_cases])
    pairs, cases, sizes = np.unique(codes[kept], return_inverse=True, return_counts=True)
    order = np.argsort(cases, kind="stable")
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return (
        np.array([first[kept], second[kept], cases], np.uint32)[:, order],
        ranks,
        np.transpose(np.divmod(pairs, 256)),
        sizes,
    )


@lru_cache(64)
def _changes(gates: Gates) -> Floats:
    """What each channel adds to each species at each end."""
    states = np.array([channel[2:] for channel in gates.channels]).reshape(-1, 2, 2, 1)
    holds = (states == np.arange(1, gates.covers.shape[1])).astype(float)
    return np.asarray(holds[:, 1] - holds[:, 0])
