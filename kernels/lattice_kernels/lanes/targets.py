"""The sites on which harvests are attempted.

A collapsed stock is fished at the highest effort, yet nearly every fished site is bare in all lanes. The batch then
lists the sites that are not, with free slots for those to come, and draws slots instead of sites. Every animal is
still tried at the same rate, in far fewer attempts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import hot, inline
from lattice_kernels.lanes.planes import Planes, any_lane, holding

_SPARE_SLOTS = 64
LISTED, SLOTS = range(2)


class Targets(NamedTuple):
    fished: NDArray[np.uint32]  # every fished site
    slots: NDArray[np.uint32]  # the listed sites, and then the blank one
    sizes: NDArray[np.int64]  # `LISTED` and `SLOTS`. There are no slots while every fished site is a target.
    is_unlisted: NDArray[np.bool_]  # by site: fished, and without a slot


@inline
def choose_targets(targets: Targets, grid: Planes, states: NDArray[np.int64], try_list: bool) -> None:
    """List the sites with something to catch, or take all fished sites if a list would save little."""
    sizes, most = targets.sizes, 2 * (len(targets.slots) - _SPARE_SLOTS) // 3
    has_list = try_list and most > 0 and prune(targets, grid, states, most)
    sizes[SLOTS] = (3 * sizes[LISTED] // 2 + _SPARE_SLOTS) * has_list
    for slot in range(sizes[LISTED], sizes[SLOTS]):
        targets.slots[slot] = len(grid) - 1


@hot
def prune(targets: Targets, grid: Planes, states: NDArray[np.int64], most: int) -> bool:
    """Keep in the list only the targets that hold something to catch. Gives up if there are more than `most`."""
    slots, sizes, listed = targets.slots, targets.sizes, 0
    for index in range(sizes[LISTED] if sizes[SLOTS] else len(targets.fished)):
        site = slots[index] if sizes[SLOTS] else targets.fished[index]
        is_held = _holds_prey(grid, site, states)
        targets.is_unlisted[site], slots[listed] = not is_held, site
        listed += is_held
        if listed > most:
            return False
    for slot in range(listed, sizes[SLOTS]):
        slots[slot] = len(grid) - 1
    sizes[LISTED] = listed
    return True


@inline
def enlist(targets: Targets, grid: Planes, states: NDArray[np.int64], first: int, second: int) -> bool:
    """List the ends of a bond that now need it, and say whether the list still has room."""
    sizes = targets.sizes
    for site in (first, second):
        if targets.is_unlisted[site] and _holds_prey(grid, site, states):
            targets.slots[sizes[LISTED]], targets.is_unlisted[site] = site, False
            sizes[LISTED] += 1
    if sizes[LISTED] + 2 < sizes[SLOTS]:
        return True
    prune(targets, grid, states, sizes[SLOTS])
    return bool(8 * sizes[LISTED] < 7 * sizes[SLOTS])


@hot
def _holds_prey(grid: Planes, site: int, states: NDArray[np.int64]) -> bool:
    is_held = False
    for state in states:
        is_held |= state > 0 and any_lane(holding(grid, site, state))
    return is_held
