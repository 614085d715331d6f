"""The grid: which sites exist, which are protected, and which are neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError

MAX_SITES = 2**27

OUTSIDE, RESERVE, OPEN = 0, 1, 2
BOUNDARIES = ("periodic", "closed")

# (rows, columns) to half of a site's neighbours. The other half lie opposite, so each bond is listed once.
FORWARD_STEPS = {
    "moore": ((0, 1), (1, -1), (1, 0), (1, 1)),
    "von-neumann": ((0, 1), (1, 0)),
    "line": ((0, 1),),
    "all": (),
}


@dataclass(frozen=True, eq=False)
class Habitat:
    """`zones[row, column]` is `OUTSIDE`, `RESERVE` or `OPEN`. Row 0 is the top."""

    zones: NDArray[np.uint8]
    neighbourhood: str
    boundary: str

    def __post_init__(self) -> None:
        self.zones.flags.writeable = False
        rows, columns = self.shape
        shortest = {"line": columns, "all": 3}.get(self.neighbourhood, min(rows, columns))
        if self.periodic and shortest < 3:
            raise ModelError(
                f"habitat.size = {rows}x{columns}: a periodic side shorter than 3 would count a neighbour "
                "twice; enlarge it or set habitat.boundary = closed"
                + (" (or, for a ring, habitat.neighbourhood = line)" if rows == 1 and columns > 2 else "")
            )
        if self.neighbourhood == "all" and self.sites < 2:
            raise ModelError("habitat.neighbourhood = 'all' needs at least 2 sites; enlarge the habitat")

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.zones.shape[0], self.zones.shape[1]

    @property
    def periodic(self) -> bool:
        """Whether opposite edges are joined."""
        return self.boundary == "periodic"

    @cached_property
    def patch_sites(self) -> tuple[int, int]:
        """Sites in the reserve and in the open patch."""
        return int(np.count_nonzero(self.zones == RESERVE)), int(np.count_nonzero(self.zones == OPEN))

    @property
    def classes(self) -> NDArray[np.uint8]:
        """Each site's class, counted from 1, or `OUTSIDE`. The sites of a class share all their rates."""
        return self.zones

    @property
    def class_sites(self) -> tuple[int, ...]:
        """Sites in each class. A class may have none."""
        return self.patch_sites

    @property
    def class_patches(self) -> tuple[int, ...]:
        """Each class's patch, by its place in `PATCHES`."""
        return 0, 1

    @property
    def fished(self) -> tuple[bool, ...]:
        """Whether harvests act in each class. A quota belongs to all such classes together."""
        return False, True

    @property
    def sites(self) -> int:
        """N, the number of habitat sites."""
        return sum(self.patch_sites)

    @property
    def steps(self) -> tuple[tuple[int, int], ...]:
        """The steps to half of a site's neighbours; none under "all"."""
        return FORWARD_STEPS[self.neighbourhood]

    @property
    def coordination(self) -> int:
        """Z, which divides every pair rate. It stays the same at a closed edge."""
        return 2 * len(self.steps) or self.sites - 1

    def shifted(self, grids: NDArray[np.integer], step: tuple[int, int], fill: int) -> NDArray[np.integer]:
        """What each site of `grids` (rows and columns last) sees a `step` away, or `fill` past an edge."""
        seen = np.roll(grids, (-step[0], -step[1]), axis=(-2, -1))
        if not self.periodic:
            for axis, distance in zip((-2, -1), step, strict=True):
                if distance:
                    np.moveaxis(seen, axis, 0)[slice(-distance, None) if distance > 0 else slice(-distance)] = fill
        return seen

    def describe(self) -> str:
        """One line that says what was understood."""
        rows, columns = self.shape
        protected = self.patch_sites[0]
        return (
            f"{rows} x {columns}, {self.neighbourhood}, {self.boundary}: {self.sites:,} habitat sites, "
            f"{protected:,} in the reserve ({protected / self.sites:.1%})"
        )
