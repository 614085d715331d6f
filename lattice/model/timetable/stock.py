"""The densities that [varying] may read, by name."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import PATCHES
from lattice.model.landscape.habitat import Habitat


class Stock(NamedTuple):
    """A species, by its place, in some classes, counted from 0. An equation model has no classes."""

    species: int
    classes: tuple[int, ...] | None


def stocks(species: Sequence[str], habitat: Habitat | None) -> dict[str, Stock]:
    """Each species as a whole and, on a lattice, in each zone and patch, as `A.open`."""
    if habitat is None:
        return {name: Stock(index, None) for index, name in enumerate(species)}
    classes = range(len(habitat.class_zones))
    parts = {"": tuple(classes)}
    for labels, of_class in ((habitat.zone_names, habitat.class_zones), (PATCHES, habitat.class_patches)):
        parts |= {f".{label}": tuple(c for c in classes if of_class[c] == n) for n, label in enumerate(labels)}
    return {name + part: Stock(index, within) for index, name in enumerate(species) for part, within in parts.items()}


def start_stocks(
    wanted: Mapping[str, Stock], initial: Sequence[float], habitat: Habitat | None, start_map: NDArray[np.uint8] | None
) -> dict[str, float]:
    """The expected value of each of `wanted` at time 0."""
    found = {}
    for name, (species, classes) in wanted.items():
        if habitat is None or classes is None:
            found[name] = initial[species]
        elif start_map is None:
            found[name] = initial[species] * sum(habitat.class_sites[index] for index in classes) / habitat.sites
        else:
            found[name] = float(np.isin(habitat.classes[start_map == species + 1] - 1, classes).sum()) / habitat.sites
    return found
