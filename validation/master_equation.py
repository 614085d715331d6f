"""The exact law of a small lattice model, from its master equation. It uses no code of the engines."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

_OFFSETS = {
    "moore": [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right],
    "von-neumann": [(-1, 0), (1, 0), (0, -1), (0, 1)],
    "line": [(0, -1), (0, 1)],
}


class Exact(NamedTuple):
    mean: np.ndarray  # of density, by time, patch and species
    sd: np.ndarray
    catch: np.ndarray  # its mean, by time and species
    absent: np.ndarray  # the chance that a species is nowhere, by time and species


def _ordered_pairs(habitat, sites):
    if habitat.neighbourhood == "all":
        return [(i, j) for i in range(len(sites)) for j in range(len(sites)) if i != j], len(sites) - 1
    offsets, pairs = _OFFSETS[habitat.neighbourhood], []
    for i, site in enumerate(sites):
        for offset in offsets:
            other = np.add(site, offset)
            other = tuple(other % habitat.shape if habitat.boundary == "periodic" else other)
            if other in sites:
                pairs.append((i, sites.index(other)))
    return pairs, len(offsets)


def solve_exactly(model, times):
    sites = [tuple(site) for site in np.argwhere(model.habitat.zones)]
    is_open = np.array([model.habitat.zones[site] == 2 for site in sites])
    base, species = len(model.species) + 1, len(model.species)
    codes, places = np.arange(base ** len(sites)), base ** np.arange(len(sites))
    grids = codes[:, None] // places % base
    pairs, coordination = _ordered_pairs(model.habitat, sites)

    # The state is the distribution over grids, followed by each species' expected catch.
    entries = [(codes[:1], codes[:1], np.zeros(1))]

    def add(where, before, after, rates):
        sources = codes[(grids[:, list(where)] == before).all(axis=1)]
        rates = np.broadcast_to(rates, codes.shape)[sources]
        entries.append((sources + places[list(where)] @ np.subtract(after, before), sources, rates))
        entries.append((sources, sources, -rates))

    for rule in model.rules:
        is_pair = len(rule.before) == 2
        for where in pairs if is_pair else [(i,) for i in range(len(sites))]:
            add(where, rule.before, rule.after, rule.rate.value / (coordination if is_pair else 1))
    for harvest in model.harvests:
        stock = (grids[:, is_open] == harvest.state).sum(axis=1)
        quota = harvest.quota.value * len(sites) if harvest.quota else np.inf
        effort = np.minimum(quota / np.maximum(stock, 1), harvest.effort.value)
        for i in np.flatnonzero(is_open):
            add((i,), (harvest.state,), (0,), effort)
        entries.append((np.full_like(codes, len(codes) + harvest.state - 1), codes, effort * stock / len(sites)))
    targets, sources, rates = map(np.concatenate, zip(*entries, strict=True))
    generator = sparse.csr_array((rates, (targets, sources)), shape=(len(codes) + species,) * 2)

    if model.start_map is None:
        start = np.array([1 - sum(model.initial), *model.initial])[grids].prod(axis=1)
    else:
        start = (grids == [model.start_map[site] for site in sites]).all(axis=1)
    states = [np.append(start, np.zeros(species))]
    for step in np.diff(times, prepend=0):
        states.append(expm_multiply(generator * step, states[-1]))
    law, catch = np.split(np.array(states[1:]), [len(codes)], axis=1)
    held = grids[:, :, None] == np.arange(1, base)
    density = np.stack([held[:, ~is_open].sum(axis=1), held[:, is_open].sum(axis=1)], axis=1) / len(sites)
    mean, square = np.tensordot(law, density, 1), np.tensordot(law, density**2, 1)
    return Exact(mean, np.sqrt(np.maximum(square - mean**2, 0)), catch, law @ ~held.any(axis=1))
