"""The ordinary pair approximation, by patch."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import expm

from lattice.meanfield.closures import bonds
from lattice.meanfield.closures.sites import TINY, Closure, RateTable
from lattice.meanfield.system import Array, Mask
from lattice.model.definition import LatticeModel

# A trace too small to change anything that is commoner.
_RARE = 1e-20


class PairClosure(Closure):
    """The variables are the shares of bonds between each two kinds of site.

    Given a site's kind, its Z neighbours are independent. A missing neighbour counts as one more kind,
    which never reacts, so every site has Z neighbours and the bonds add up to the sites at any edge.
    """

    def __init__(self, model: LatticeModel) -> None:
        super().__init__(model)
        count, z = self._kind_count, model.habitat.coordination
        patch = np.append(np.arange(count) // self._states, len(self._patches))
        joined = bonds.patch_bonds(model.habitat)[np.ix_(patch, patch)] > 0
        self._first, self._second = first, second = np.nonzero(np.triu(joined))
        size = len(first)
        # A variable stands for both directions of its bond.
        self._directions = np.where(first == second, 1.0, 2.0)
        self._variable = np.zeros(joined.shape, int)
        self._variable[first, second] = self._variable[second, first] = np.arange(size)
        self._share = joined / self._directions[self._variable]
        self._to_sites = np.zeros((size, count + 1))
        np.add.at(self._to_sites, (self._variable, np.arange(count + 1)[:, None]), self._share)
        self._to_sites = self._to_sites[:, :count].copy()
        self._others = (z - 1) / z
        own_bond = [
            (rule, (self._variable[u, v],), self._variable[u, v], self._variable[new_u, new_v], weight)
            for rule, u, v, new_u, new_v in self._reactions()
            if (weight := 2 / z * self._share[u, v])
        ]
        self._own_bond_table = RateTable((size, size), own_bond)
        self.start = bonds.start_bonds(model)[first, second] * self._directions
        classes = patch[first] * len(patch) + patch[second]
        self.pools = (classes == np.unique(classes)[:, None]).astype(float)
        self.totals = self.pools @ self.start
        self.kinds = self._to_sites.T > 0
        self._set_rates(model.parameters)

    def sites(self, x: Array) -> Array:
        sites: Array = x @ self._to_sites
        return sites

    def rates(self, x: Array, sides: Mask | None = None) -> Array:
        count, rows = self._kind_count, x.reshape(-1, x.shape[-1])
        pairs = rows[:, self._variable[:count]] * self._share[:count]
        sites = self.sites(rows)
        neighbours = pairs[:, :, :count] / (sites[:, :, None] + TINY)
        # How fast each end of a bond changes through anything but that bond.
        turnover = (neighbours.swapaxes(0, 1) @ self._by_others).swapaxes(0, 1) + self._alone
        stocks = sites[:, self._stocks].reshape(*x.shape[:-1], len(self._stocks))
        effort = (self._catch(stocks, sides) / (stocks + TINY)).reshape(len(rows), len(self._stocks))
        turnover[:, self._stocks, self._stocks] -= effort
        turnover[:, self._stocks, self._open_empty] += effort
        change = np.zeros((len(rows), count + 1, count + 1), x.dtype)
        change[:, :count] = turnover.swapaxes(1, 2) @ pairs
        both_ends = change[:, self._first, self._second] + change[:, self._second, self._first]
        total: Array = both_ends * self._directions + rows @ self._own_bond
        return total.reshape(x.shape)

    def uncorrelated(self, weights: Array) -> Array:
        ends = np.column_stack((weights, np.ones(len(weights))))
        shares: Array = ends[:, self._first] * ends[:, self._second] * self._directions
        return shares

    def inert(self) -> Mask:
        """The bonds on which no rule or harvest acts. A jammed lattice has only these."""
        restless = np.append(np.diagonal(self._alone) != 0, False)
        restless[self._stocks] |= (self.quotas > 0) & (self._efforts > 0)
        inert: Mask = (np.diagonal(self._own_bond) == 0) & ~restless[self._first] & ~restless[self._second]
        return inert

    def admissible(self, x: Array) -> Mask:
        """False where the sites fall into domains with no bond between them, unless the habitat does.

        Any two equilibria side by side pass for a third, if the border that must part them is left out.
        """
        count = self._kind_count
        pairs = x[:, self._variable[:count, :count]] * self._share[:count, :count]
        degrees = pairs.sum(axis=2)
        weights = 1 / np.sqrt(degrees + TINY)
        # A graph's normalised adjacency matrix has the eigenvalue 1 once for each component.
        spectra = np.linalg.eigvalsh(pairs * weights[:, :, None] * weights[:, None, :])
        islands = 1 if self._share[0, count - 1] else len(self._patches)
        connected: Mask = np.count_nonzero(spectra > 1 - 1e-7, axis=1) <= islands
        return connected

    def linearisation(self, x: Array, sides: Mask | None = None) -> Array:
        """The Jacobian as absent kinds return, each in the surroundings that it makes for itself.

        At `x` itself there is none: a rare kind's growth depends on its neighbours, which read 0 / 0.
        """
        held = self.sides(x) if sides is None else sides
        near, trace = x.copy(), _RARE
        while (absent := self.sites(near) == 0).any():
            near += trace * self._fastest_invader(near, held, absent, trace)
            trace = max(trace * _RARE, 1e-160)
        return self.jacobian(near, held)

    def _fastest_invader(self, x: Array, sides: Mask, absent: Mask, trace: float) -> Array:
        """The proportions that a trace of the `absent` kinds tends to. Any that fall behind are 0."""
        ends = np.append(absent, False)
        shares: Array = (ends[self._first] != ends[self._second]).astype(float)  # they arrive one by one
        block, span = np.flatnonzero(self.kinds[absent].any(axis=0)), 1.0
        for _ in range(30):
            # The rates are homogeneous in a trace, so this matrix times the shares gives them exactly.
            growth = self.jacobian(x + trace * shares, sides)[np.ix_(block, block)]
            growth -= np.linalg.eigvals(growth).real.max() * np.eye(len(block))
            previous, shares = shares, np.zeros_like(shares)
            shares[block] = abs(expm(growth * span / (abs(growth).max() or 1)) @ previous[block])
            shares /= shares.sum()
            behind = (absent & (self.sites(shares) < 1e-10)) @ self.kinds
            shares[behind], block, span = 0, block[~behind[block]], min(4 * span, 1e8)
            if abs(shares - previous).max() < 1e-10:
                break
        return shares

    def _set_rates(self, parameters: Mapping[str, float]) -> Array:
        rates = super()._set_rates(parameters)
        self._own_bond = self._own_bond_table.fill(rates)
        self._by_others = self._others * self._meeting
        return rates
