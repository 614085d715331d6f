"""A model as the arrays that both fast engines start from."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OPEN, RESERVE, Habitat
from lattice.model.rules import Harvest
from lattice_kernels.bonds import BOND, EDGE, KINDS, Geometry
from lattice_kernels.randomness import draws_per_hit


@dataclass(frozen=True)
class Events:
    """Everything that can happen, and how often it must be attempted."""

    bond_rate: float  # attempts per unit of time over the whole habitat
    chances: NDArray[np.float64]  # [kind, a, b, c, d]: that an attempt turns the pair (a, b) into (c, d)
    reacts_with: NDArray[np.int64]  # for each state, a bit for each state beside which something can happen
    harvested: NDArray[np.int64]
    quota: NDArray[np.float64]  # individuals per unit of time; infinite for a constant effort
    effort: NDArray[np.float64]


def active_harvests(model: LatticeModel) -> list[Harvest]:
    """The harvests that can catch anything."""
    return [
        harvest
        for harvest in model.harvests
        if model.habitat.patch_sites[1] and harvest.effort.value and (not harvest.quota or harvest.quota.value)
    ]


def encode_events(model: LatticeModel, states: int) -> Events:
    """Fold the rules into one table for a bond, with `states` entries to a side."""
    habitat, harvests = model.habitat, active_harvests(model)
    rates = _bond_rates(model, states)
    effort = np.array([harvest.effort.value for harvest in harvests])
    quota = np.array([h.quota.value * habitat.sites if h.quota else math.inf for h in harvests])
    # The floor leaves the rules a share of the attempts, however slow they are beside the harvest.
    floor = max(1e-4 * np.minimum(quota / habitat.sites, effort).sum(), 1e-200)
    per_site = max(rates.sum(axis=(3, 4)).max(), floor)
    draws = draws_per_hit(habitat.sites)
    if not habitat.steps:
        draws *= draws_per_hit(habitat.sites - 1) / (habitat.sites - 1)
    return Events(
        bond_rate=float(per_site * draws),
        chances=rates / per_site,
        reacts_with=(rates.any(axis=(0, 3, 4)) << np.arange(states)).sum(axis=1),
        harvested=np.array([harvest.state for harvest in harvests], np.int64),
        quota=quota,
        effort=effort,
    )


def _bond_rates(model: LatticeModel, states: int) -> NDArray[np.float64]:
    """Rates for a site with one of its Z / 2 forward neighbours, as if that were its only one."""
    habitat = model.habitat
    rates = np.zeros((KINDS, *[states] * 4))
    # Where every site is the second of as many bonds as it is the first, single-site rules are shared
    # between both ends, which lowers the peak rate. Elsewhere the first site carries them alone.
    seamless = not habitat.steps or (habitat.periodic and habitat.sites == habitat.zones.size)
    other = np.arange(len(model.species) + 1)
    for rule in model.rules:
        rate = rule.rate.value
        if len(rule.before) == 2:
            (a, b), (c, d) = rule.before, rule.after
            rates[BOND, a, b, c, d] += rate / 2
            rates[BOND, b, a, d, c] += rate / 2
        elif seamless:
            rates[BOND, rule.before[0], other, rule.after[0], other] += rate / 2
            rates[BOND, other, rule.before[0], other, rule.after[0]] += rate / 2
        else:
            for kind in (BOND, EDGE):
                rates[kind, rule.before[0], other, rule.after[0], other] += rate
    return rates


def encode_geometry(habitat: Habitat, harvesting: bool) -> Geometry:
    zones, columns = habitat.zones.ravel(), habitat.shape[1]
    listed = (OPEN, RESERVE) if habitat.sites < zones.size else (OPEN,) if harvesting else ()
    sites = [np.flatnonzero(zones == zone).astype(np.uint32) for zone in listed]
    return Geometry(
        columns=columns,
        odd_inverse=pow(columns // (columns & -columns), -1, 2**32),
        periodic=habitat.periodic,
        directions=len(habitat.steps),
        steps=sum((4 * down + right + 1) << 4 * way for way, (down, right) in enumerate(habitat.steps)),
        zones=zones,
        habitat_sites=habitat.sites,
        open_sites=habitat.patch_sites[1],
        sites=np.concatenate([np.empty(0, np.uint32), *sites]),
    )


def start_edges(model: LatticeModel) -> NDArray[np.float64]:
    """A site starts in the state that counts how many of these its uniform number reaches."""
    edges: NDArray[np.float64] = np.clip(1 - np.cumsum(model.initial[::-1])[::-1], 0, 1)
    return edges
