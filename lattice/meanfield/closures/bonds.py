"""What the closures need to know of a habitat and its start: shares of sites and of bonds.

A kind of site is a patch and a state, numbered patch by patch. Patches without sites are left out.
"""

import numpy as np

from lattice.meanfield.system import Array
from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OPEN, OUTSIDE, RESERVE, Habitat


def occupied_patches(habitat: Habitat) -> list[int]:
    """The patches that have sites: 0 is the reserve and 1 the open patch."""
    return [patch for patch, sites in enumerate(habitat.patch_sites) if sites]


def areas(habitat: Habitat) -> Array:
    """Each occupied patch's share of the sites."""
    return np.array([sites / habitat.sites for sites in habitat.patch_sites if sites])


def patch_bonds(habitat: Habitat) -> Array:
    """The share of the N Z neighbour slots that lead from patch a to patch b, at [a, b].

    A last row and column hold the slots that lead nowhere: past a closed edge, or out of the mask.
    """
    zones = [(RESERVE, OPEN)[patch] for patch in occupied_patches(habitat)]
    return _bond_shares(habitat, habitat.zones, zones)


def start_sites(model: LatticeModel) -> Array:
    """Each kind's share of the sites at time 0."""
    if model.start_map is None:
        return np.kron(areas(model.habitat), _start_states(model))
    labels, kinds = _start_labels(model, model.start_map)
    return np.bincount(labels.ravel(), minlength=max(kinds) + 1)[kinds] / model.habitat.sites


def start_bonds(model: LatticeModel) -> Array:
    """Like `patch_bonds`, but between kinds, at time 0."""
    if model.start_map is not None:
        return _bond_shares(model.habitat, *_start_labels(model, model.start_map))
    states, patches = _start_states(model), len(occupied_patches(model.habitat))
    share = np.append(np.tile(states, patches), 1)
    patch = np.append(np.repeat(np.arange(patches), len(states)), patches)
    bonds: Array = patch_bonds(model.habitat)[np.ix_(patch, patch)] * np.outer(share, share)
    return bonds


def _start_states(model: LatticeModel) -> Array:
    empty = 1 - sum(model.initial)
    # Densities meant to add up to 1 can miss it by rounding, and a trace of space could then grow.
    return np.array([empty if empty > 1e-15 else 0.0, *model.initial])


def _start_labels(model: LatticeModel, start_map: Array) -> tuple[Array, list[int]]:
    """A label for each site that tells its kind, and each kind's label."""
    states = len(model.species) + 1
    zones = [(RESERVE, OPEN)[patch] for patch in occupied_patches(model.habitat)]
    labels = model.habitat.zones * np.uint8(states) + start_map
    return labels, [zone * states + state for zone in zones for state in range(states)]


def _bond_shares(habitat: Habitat, labels: Array, wanted: list[int]) -> Array:
    size = max(wanted) + 1
    sites = np.bincount(labels.ravel(), minlength=size)
    if habitat.steps:
        codes = labels.astype(np.uint16) * np.uint16(size)
        forward = np.zeros(size * size, np.int64)
        for step in habitat.steps:
            forward += np.bincount((codes + habitat.shifted(labels, step, OUTSIDE)).ravel(), minlength=size**2)
        counts = forward.reshape(size, size) + forward.reshape(size, size).T
    else:
        counts = np.outer(sites, sites) - np.diag(sites)
    bonds = np.pad(counts[np.ix_(wanted, wanted)], (0, 1))
    bonds[:-1, -1] = bonds[-1, :-1] = sites[wanted] * habitat.coordination - bonds[:-1].sum(axis=1)
    return bonds / (habitat.sites * habitat.coordination)
