"""The list of a replica's active sites, and the counts and marks that are kept with it.

A site that leaves the listed states may stay in the list until it is next drawn, so no site need know its place there.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.scalar.alias import FISHED
from lattice_kernels.vectors import BYTES, Integer, count_true, load, splat, store, where

# The bits of a site's byte, besides `FISHED`.
STATE, LISTED = FISHED - 1, 2 * FISHED
STATES = FISHED  # the most that there can be; a count for each fills one vector

SITES_PER_MARK = 256

LENGTH, LISTED_STATES = range(2)  # in `SiteList.status`


class SiteList(NamedTuple):
    sites: NDArray[np.uint32]  # with room for one write past the end
    status: NDArray[np.int64]  # the length, and a bit for each listed state
    marks: NDArray[np.uint8]  # by `SITES_PER_MARK`, in whole vectors: 0 where all sites still hold the background
    totals: NDArray[np.int32]  # [class, state], flat, from class 0, which is no habitat; that of empty sites is unused
    classes: NDArray[np.uint8]  # padded like the grid
    draws: NDArray[np.int64]  # scratch for the attempts that are drawn together


@hot_kernel
def start_sparse(
    grid: NDArray[np.uint8],
    listed: SiteList,
    counts: NDArray[np.int32],
    background: int,
    sites: NDArray[np.int64],
    states: NDArray[np.uint8],
) -> None:
    """Clear the marked sites to `background`, which `counts` must describe. Then put `states` on `sites`."""
    for first in range(0, len(listed.marks), BYTES):
        if count_true(load(listed.marks, first) == splat(0)) < BYTES:
            for mark in range(first, first + BYTES):
                if listed.marks[mark]:
                    _clear(grid, listed.classes, mark * SITES_PER_MARK, background)
            store(listed.marks, first, splat(0))
    read_counts(listed, counts)
    length = 0
    for k in range(len(sites)):
        length = change(grid, listed, length, sites[k], int64(states[k]))
    listed.status[LENGTH] = length
    write_counts(listed, counts)


@inline
def _clear(grid: NDArray[np.uint8], classes: NDArray[np.uint8], start: int, background: int) -> None:
    for line in range(start, min(start + SITES_PER_MARK, len(grid)), BYTES):
        store(grid, line, where(load(classes, line) == 0, splat(0), load(grid, line) & FISHED | background))


@inline
def read_counts(listed: SiteList, counts: NDArray[np.int32]) -> None:
    for site_class in range(len(counts)):
        for species in range(counts.shape[1]):
            listed.totals[(site_class + 1) * STATES + species + 1] = counts[site_class, species, 0]


@inline
def write_counts(listed: SiteList, counts: NDArray[np.int32]) -> None:
    for site_class in range(len(counts)):
        for species in range(counts.shape[1]):
            counts[site_class, species, 0] = listed.totals[(site_class + 1) * STATES + species + 1]


@inline
def change(grid: NDArray[np.uint8], listed: SiteList, length: Integer, site: Integer, new: Integer) -> Integer:
    """Give `site` a new state, and keep the totals, the marks and the list. Returns the list's new length."""
    byte, row = int64(grid[uint64(site)]), int64(listed.classes[uint64(site)]) * STATES
    listed.totals[uint64(row + (byte & STATE))] -= 1
    listed.totals[uint64(row + new)] += 1
    listed.marks[uint64(site) // uint64(SITES_PER_MARK)] = 1
    flag = (listed.status[LISTED_STATES] >> new & 1) * LISTED
    listed.sites[uint64(length)] = site
    grid[uint64(site)] = byte & ~STATE | flag | new
    return length + int64(flag & ~byte != 0)
