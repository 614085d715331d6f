"""A replica's grid at its start. One that is nearly uniform is made, and cleared, at the cost of its exceptions."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.habitat.habitat import Habitat
from lattice.model.definition import LatticeModel
from lattice.simulation.engines.encoding import fished_map, initial_thresholds, per_habitat
from lattice.simulation.engines.protocol import SITES_PER_PAUSE
from lattice_kernels.scalar.advance import ClassIndex
from lattice_kernels.scalar.alias import FISHED
from lattice_kernels.scalar.lists import DRAWS_END
from lattice_kernels.scalar.packed import GROUP, PARTLY_FISHED, PackedGrid
from lattice_kernels.scalar.sites import SITES_PER_MARK, STATES, SiteList
from lattice_kernels.vectors import BYTES, aligned_zeros

Floats = NDArray[np.float64]
_Outline = tuple[int, Floats | None]  # of a sparse start: its background, and any other states' chances

_MOST_EXCEPTIONS = 1 / 64  # as a share of the sites; up to here NumPy draws a sample at the cost of its size
_NO_SITES = np.empty(0, np.intp), np.empty(0, np.uint8)


class SparseStart(NamedTuple):
    """`background` everywhere, but for `states` on `sites`. Where a site repeats, the later holds."""

    background: int
    sites: NDArray[np.int64]
    states: NDArray[np.uint8]


class GridMaker:
    """Draws a model's starts. It keeps the grids of finished replicas for later ones, in any thread."""

    def __init__(self, model: LatticeModel) -> None:
        self._model, self._habitat = model, model.habitat
        self._spare: list[tuple[int, NDArray[np.uint8], SiteList]] = []
        self._latest_outline: tuple[Floats | None, _Outline | None] = None, None

    def new_grid(self) -> NDArray[np.uint8]:
        return aligned_zeros(index_classes(self._habitat).classes.shape, np.uint8)

    def new_list(self) -> SiteList:
        """Memory is taken only as it fills. All sites are marked, since nothing is known of them."""
        classes = index_classes(self._habitat).classes
        return SiteList(
            sites=np.empty(self._habitat.sites + 1, np.uint32),
            status=np.zeros(2, np.int64),
            marks=np.ones(BYTES * -(-len(classes) // (BYTES * SITES_PER_MARK)), np.uint8),
            totals=aligned_zeros(((len(self._habitat.class_sites) + 1) * STATES,), np.int32),
            classes=classes,
            draws=aligned_zeros((DRAWS_END,), np.int64),
        )

    def new_packed(self) -> PackedGrid:
        groups = -(-self._habitat.classes.size // GROUP)
        return PackedGrid(aligned_zeros((groups * BYTES,), np.uint8), *_fished_bits(self._habitat))

    def fill(self, grid: NDArray[np.uint8], initial: Floats, rng: np.random.Generator) -> Iterator[None]:
        """Draw every site, with a pause now and then."""
        model, classes, fished = self._model, self._habitat.classes.ravel(), fished_map(self._habitat).view(np.uint8)
        thresholds = np.rint(initial_thresholds(self._densities(initial)) * 2**31).astype(np.uint32)
        for start in range(0, len(classes), SITES_PER_PAUSE):
            piece = slice(start, min(start + SITES_PER_PAUSE, len(classes)))
            if model.start_map is None:
                count, is_habitat = piece.stop - start, classes[piece] > 0
                uniform = rng.bit_generator.random_raw(-(-count // 2)).view(np.uint32)[:count] >> 1
                states = sum((uniform >= threshold).view(np.uint8) for threshold in thresholds) * is_habitat
            else:
                states = model.start_map.ravel()[piece]
            grid[piece] = fished[piece] * np.uint8(FISHED) | states
            yield
        if model.start_map is None and model.counted_start:
            sites, states = model.counted_start.draw(rng)
            grid[sites] = grid[sites] & FISHED | states

    def sparse_start(self, initial: Floats, rng: np.random.Generator) -> SparseStart | None:
        """A start with the same law as `fill` gives, if nearly all sites have one state."""
        if self._model.start_map is not None:
            return self._sparse_map
        known, outline = self._latest_outline
        if initial is not known:  # the replicas of a task mostly share it
            self._latest_outline = initial, (outline := self._outline(initial))
        if outline is None:
            return None
        (background, shares), counted = outline, self._model.counted_start
        sites, states = _NO_SITES if shares is None else self._scatter(shares, rng)
        if counted:
            more = counted.draw(rng)
            sites, states = more if shares is None else (np.append(sites, more.sites), np.append(states, more.states))
        return SparseStart(background, sites.astype(np.int64), states.astype(np.uint8))

    def reusable_grid(self, background: int) -> tuple[NDArray[np.uint8], SiteList]:
        """A grid that holds `background` wherever its list has no mark."""
        try:
            former, grid, listed = self._spare.pop()
        except IndexError:
            former, grid, listed = background, self.new_grid(), self.new_list()
            np.multiply(fished_map(self._habitat), np.uint8(FISHED), out=grid[: self._habitat.classes.size])
        if former != background:
            listed.marks.fill(1)
        return grid, listed

    def keep(self, background: int, grid: NDArray[np.uint8], listed: SiteList) -> None:
        """Take back what `reusable_grid` gave."""
        self._spare.append((background, grid, listed))

    def recount(self, grid: NDArray[np.uint8], counts: NDArray[np.int32]) -> None:
        """For a grid that no kernel has counted."""
        classes, found = index_classes(self._habitat).classes, np.zeros((len(counts) + 1) * FISHED, np.int64)
        for start in range(0, len(grid), SITES_PER_PAUSE):
            piece = slice(start, start + SITES_PER_PAUSE)
            found += np.bincount(classes[piece] * np.uint16(FISHED) + grid[piece] % FISHED, minlength=len(found))
        counts[..., 0] = found.reshape(-1, FISHED)[1:, 1 : counts.shape[1] + 1]

    def _densities(self, initial: Floats) -> Floats:
        counted = self._model.counted_start
        return np.asarray((counted.background(initial) if counted else initial)[0])

    def _outline(self, initial: Floats) -> _Outline | None:
        densities, counted = self._densities(initial).tolist(), self._model.counted_start
        shares = [max(1 - sum(densities), 0), *densities]
        background = shares.index(max(shares))
        shares[background] = 0
        if sum(shares) + (1 - counted.free_share if counted else 0) > _MOST_EXCEPTIONS:
            return None
        return background, np.array(shares) if any(shares) else None

    def _scatter(self, shares: Floats, rng: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.uint8]]:
        """Sites that each hold a state with its share as the chance, independently."""
        counts = rng.multinomial(self._habitat.sites, [*shares, 1 - shares.sum()])[:-1]
        chosen = rng.choice(self._habitat.sites, counts.sum(), replace=False)
        return self._sites[chosen], np.repeat(np.arange(len(shares), dtype=np.uint8), counts)

    @cached_property
    def _sites(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._habitat.classes)

    @cached_property
    def _sparse_map(self) -> SparseStart | None:
        assert self._model.start_map is not None
        start, is_habitat = self._model.start_map.ravel(), self._habitat.classes.ravel() > 0
        totals = [np.count_nonzero((start == state) & is_habitat) for state in range(len(self._model.species) + 1)]
        if self._habitat.sites - max(totals) > _MOST_EXCEPTIONS * self._habitat.sites:
            return None
        background = totals.index(max(totals))
        sites = np.flatnonzero((start != background) & is_habitat).astype(np.int64)
        return SparseStart(background, sites, start[sites].astype(np.uint8))


@per_habitat
def _fished_bits(habitat: Habitat) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    bits = np.packbits(fished_map(habitat), bitorder="little")
    by_group = np.pad(bits, (0, -len(bits) % (GROUP // 8))).reshape(-1, GROUP // 8)
    is_all = (by_group == 0xFF).all(axis=1)
    return bits, np.where(is_all | ~by_group.any(axis=1), is_all, PARTLY_FISHED).astype(np.uint8)


@per_habitat
def index_classes(habitat: Habitat) -> ClassIndex:
    classes = np.pad(habitat.classes.ravel(), (0, -habitat.classes.size % BYTES))
    members = ((classes == code).reshape(-1, BYTES) for code in range(1, len(habitat.class_sites) + 1))
    found = [(np.flatnonzero(member.any(axis=1)), member.all(axis=1)) for member in members]
    return ClassIndex(
        classes=classes,
        lines=np.concatenate([BYTES * lines for lines, _ in found]).astype(np.uint32),
        is_whole=np.concatenate([is_whole[lines] for lines, is_whole in found]),
        bounds=np.cumsum([0, *(len(lines) for lines, _ in found)]),
        is_fished=np.array(habitat.fished),
    )
