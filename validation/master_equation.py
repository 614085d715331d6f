"""The exact law of a small lattice model, from its master equation. It uses no code of the engines."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from lattice.model.rates import constant_rates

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


class _Chain:
    """Every grid of a model. A law is a chance for each, followed by each species' expected catch."""

    def __init__(self, model):
        habitat, self.base = model.habitat, len(model.species) + 1
        self.sites = [tuple(site) for site in np.argwhere(habitat.classes)]
        self.codes, self.places = np.arange(self.base ** len(self.sites)), self.base ** np.arange(len(self.sites))
        self.grids = self.codes[:, None] // self.places % self.base
        self.is_open = np.array([habitat.patches[site] == 2 for site in self.sites])
        self.held = held = self.grids[:, :, None] == np.arange(1, self.base)
        self.density = np.stack([held[:, ~self.is_open].sum(1), held[:, self.is_open].sum(1)], 1) / len(self.sites)
        if model.start_map is None:
            start = np.array([1 - sum(model.initial), *model.initial])[self.grids].prod(axis=1)
        else:
            start = (self.grids == [model.start_map[site] for site in self.sites]).all(axis=1)
        self.start = np.append(start, np.zeros(self.base - 1))

    def generator(self, model):
        codes, grids, sites = self.codes, self.grids, self.sites
        (by_rule,), (quotas,), (efforts,) = constant_rates(model)
        classes = [model.habitat.classes[site] - 1 for site in sites]
        pairs, coordination = _ordered_pairs(model.habitat, sites)
        entries = [(codes[:1], codes[:1], np.zeros(1))]

        def add(where, before, after, rates):
            sources = codes[(grids[:, list(where)] == before).all(axis=1)]
            rates = np.broadcast_to(rates, codes.shape)[sources]
            entries.append((sources + self.places[list(where)] @ np.subtract(after, before), sources, rates))
            entries.append((sources, sources, -rates))
            return sources, rates

        for index, rule in enumerate(model.rules):
            is_pair = len(rule.before) == 2
            for where in pairs if is_pair else [(i,) for i in range(len(sites))]:
                add(
                    where, rule.before, rule.after, by_rule[classes[where[0]], index] / (coordination if is_pair else 1)
                )
        for index, harvest in enumerate(model.harvests):
            stock = np.maximum((grids[:, self.is_open] == harvest.state).sum(axis=1), 1)
            for i in np.flatnonzero(self.is_open):
                per_head = np.minimum(quotas[index] * len(sites) / stock, efforts[classes[i], index])
                sources, rates = add((i,), (harvest.state,), (0,), per_head)
                entries.append((np.full_like(sources, len(codes) + harvest.state - 1), sources, rates / len(sites)))
        targets, sources, rates = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((rates, (targets, sources)), shape=(len(self.start),) * 2)

    def describe(self, laws):
        law, catch = np.split(np.array(laws), [len(self.codes)], axis=1)
        mean, square = np.tensordot(law, self.density, 1), np.tensordot(law, self.density**2, 1)
        return Exact(mean, np.sqrt(np.maximum(square - mean**2, 0)), catch, law @ ~self.held.any(axis=1))


def solve_exactly(model, times):
    chain = _Chain(model)
    laws, generator = [chain.start], chain.generator(model)
    for step in np.diff(times, prepend=0):
        laws.append(expm_multiply(generator * step, laws[-1]))
    return chain.describe(laws[1:])


def solve_with_feedback(model, period, periods, choices):
    """The law at the edges of the periods, for a `model` with constant rates that are reset at each.

    `choices(time, density)` lists what may be set from the density by patch and species: each chance, with the
    parameters' values as a tuple of pairs.
    """
    chain = _Chain(model)
    laws, count = [chain.start], len(chain.codes)
    for number in range(periods):
        parts = defaultdict(lambda: np.zeros_like(chain.start))
        for code in np.flatnonzero(laws[-1][:count]):
            for chance, values in choices(number * period, chain.density[code]):
                parts[values][code] += chance * laws[-1][code]
        law = sum(
            expm_multiply(chain.generator(model.replace(dict(key))) * period, part) for key, part in parts.items()
        )
        law[count:] += laws[-1][count:]
        laws.append(law)
    return chain.describe(laws)
