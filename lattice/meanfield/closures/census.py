"""Counting the clusters on a habitat: by their sites' classes, or by their populations in a start map.

Classes without sites are left out, and the rest are numbered from 0. A population is a state in a class, numbered
class by class. Whatever is not habitat, past a closed edge or outside a mask, takes the number after the last.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lattice.meanfield.closures.shapes import Shape
from lattice.meanfield.system import Array
from lattice.model.landscape.habitat import Habitat

_SITES_AT_ONCE = 2**20


class Census(NamedTuple):
    """The distinct `labels[cluster, site]` that occur, and how many of each there are for one habitat site."""

    labels: Array
    shares: Array


# The points of a sweep or a search share one habitat, which may be large.
_counted: WeakKeyDictionary[Habitat, dict[Shape, Census]] = WeakKeyDictionary()


def occupied_classes(habitat: Habitat) -> Array:
    """The classes that have sites, by their place in `class_sites`."""
    return np.flatnonzero(habitat.class_sites)


def class_areas(habitat: Habitat) -> Array:
    """Each occupied class's share of the sites."""
    return np.array([sites / habitat.sites for sites in habitat.class_sites if sites])


def class_census(habitat: Habitat, shape: Shape) -> Census:
    """The patterns of classes that `shape` covers."""
    known = _counted.setdefault(habitat, {})
    if shape not in known:
        known[shape] = count_clusters(habitat, shape, *population_map(habitat, np.zeros((), np.uint8), 1))
    return known[shape]


def population_map(habitat: Habitat, state_map: Array, states: int) -> tuple[Array, int]:
    """Each site's population, and the number that marks what is not habitat."""
    occupied = occupied_classes(habitat)
    wall = len(occupied) * states
    first = np.full(len(habitat.class_sites) + 1, wall, np.min_scalar_type(wall + states))
    first[occupied + 1] = np.arange(0, wall, states)
    return np.minimum(first[habitat.classes] + state_map.astype(np.uint8), wall), wall


def count_clusters(habitat: Habitat, shape: Shape, labels: Array, wall: int) -> Census:
    """The census of a map's `labels`. Clusters that overhang an edge count, so every site is in equally many."""
    if not shape.placements:
        sites = np.bincount(labels.ravel(), minlength=wall)[:wall].astype(float)
        pairs = np.outer(sites, sites) - np.diag(sites)
        return Census(np.argwhere(pairs), pairs[pairs > 0] / pairs.sum())
    base = (wall + 1,) * shape.size
    found = [
        np.unique(np.ravel_multi_index(part, base), return_counts=True)
        for placement in shape.placements
        for part in _in_parts(_seen_from(habitat, labels, wall, np.array(placement)))
    ]
    codes, inverse = np.unique(np.concatenate([codes for codes, _ in found]), return_inverse=True)
    counts = np.bincount(inverse, np.concatenate([counts for _, counts in found]))
    clusters = np.column_stack(np.unravel_index(codes, base))
    inhabited = (clusters < wall).any(axis=1)
    return Census(clusters[inhabited], counts[inhabited] / (habitat.sites * len(shape.placements)))


def _seen_from(habitat: Habitat, labels: Array, wall: int, offsets: Array) -> list[Array]:
    """For each site of a cluster, its label wherever the cluster lies."""
    if not habitat.periodic:
        # One margin serves both ends, since rolling carries it round.
        labels = np.pad(labels, [(0, reach) for reach in np.ptp(offsets, axis=0)], constant_values=wall)
    return [np.roll(labels, -offset, axis=(0, 1)).ravel() for offset in offsets]


def _in_parts(sites: list[Array]) -> list[tuple[Array, ...]]:
    starts = range(0, len(sites[0]), _SITES_AT_ONCE)
    return [tuple(site[start : start + _SITES_AT_ONCE] for site in sites) for start in starts]
