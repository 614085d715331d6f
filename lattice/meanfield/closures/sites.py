"""Equations for a lattice model, derived from its rules.

The rules give the exact rate of change of the sites in terms of the bonds. A closure supplies the bonds.
Each is written once, as arithmetic on arrays; run on complex numbers, the same code gives its Jacobian.
"""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Self

import numpy as np

from lattice.meanfield.closures import bonds
from lattice.meanfield.system import Array, Mask, System
from lattice.model.definition import LatticeModel

RESERVE_SHARE = "habitat.reserve"
# Added to a denominator that may be 0, in which case its numerator is too.
TINY = 1e-300
# The imaginary step. No difference is taken, so it can be far below any density that matters.
_STEP = 1e-200

# (rule, index of the variables that it reads, the variable that loses, the one that gains, multiplier)
Transfer = tuple[int, tuple[int, ...], int, int, float]


class RateTable:
    """An array that is linear in the rules' rates. Its last axis is the variable that changes."""

    def __init__(self, shape: tuple[int, ...], transfers: Sequence[Transfer]) -> None:
        self._shape = shape
        entries = [
            (rule, np.ravel_multi_index((*reads, variable), shape), sign * multiplier)
            for rule, reads, loser, gainer, multiplier in transfers
            if loser != gainer
            for variable, sign in ((loser, -1), (gainer, 1))
        ]
        rules, cells, self._weights = np.array(entries).reshape(-1, 3).T
        self._rules, self._cells = rules.astype(int), cells.astype(int)

    def fill(self, rates: Array) -> Array:
        """The array, for these rates."""
        cells = np.bincount(self._cells, self._weights * rates[self._rules], int(np.prod(self._shape)))
        return cells.astype(float, copy=False).reshape(self._shape)


class Closure(System):
    """What the closures share: kinds of site (a patch and a state), the rules between them, and harvest.

    Empty sites are variables like any other, so that scarce space is as accurate as a scarce species.

    Attributes:
        harvested: The index of each species that can be caught.
        quotas: Their quotas, which are infinite under a constant effort.
    """

    bounded = True

    def __init__(self, model: LatticeModel) -> None:
        self._model = model
        self._patches = bonds.occupied_patches(model.habitat)
        self._areas = bonds.areas(model.habitat)
        self._states = len(model.species) + 1
        self._kind_count = count = len(self._patches) * self._states
        self._harvests = model.harvests if 1 in self._patches else ()
        self.harvested = np.array([harvest.state - 1 for harvest in self._harvests], int)
        self._open_empty = count - self._states
        self._stocks = self._open_empty + 1 + self.harvested
        self._alone_table = RateTable((count, count), list(self._site_transfers()))
        self._meeting_table = RateTable((count, count, count), list(self._meeting_transfers()))

    @classmethod
    def obstacle(cls, model: LatticeModel) -> str:
        """Why this closure cannot be derived from `model`, and what to use instead. Empty if it can."""
        return ""

    @abstractmethod
    def sites(self, x: Array) -> Array:
        """Each kind's share of all sites."""

    def at(self, setting: str, value: float) -> Self:
        changed = copy.copy(self)
        changed._set_rates({**self._model.parameters, setting: value})
        return changed

    def jacobian(self, x: Array, sides: Mask | None = None) -> Array:
        held = (self.sides(x) if sides is None else sides)[..., None, :]
        stepped = x[..., None, :] + 1j * _STEP * np.eye(x.shape[-1])
        slopes: Array = self.rates(stepped, held).imag / _STEP
        return slopes.swapaxes(-1, -2)

    def switches(self, x: Array) -> Array:
        """What the greatest effort would catch, less the quota."""
        spare: Array = self._efforts * self.sites(x)[..., self._stocks] - self.quotas
        return spare

    def catch_rates(self, x: Array) -> Array:
        """The catch of each of `harvested` per unit of time."""
        return self._catch(self.sites(x)[..., self._stocks], None)

    def density(self, x: Array) -> Array:
        sites = self.sites(x).reshape(*x.shape[:-1], len(self._patches), self._states)
        density = np.zeros((*x.shape[:-1], 2, self._states - 1))
        density[..., self._patches, :] = sites[..., 1:]
        return density

    def _catch(self, stocks: Array, sides: Mask | None) -> Array:
        most = self._efforts * stocks
        catch: Array = np.minimum(most, self.quotas) if sides is None else np.where(sides, self.quotas, most)
        return catch

    def _set_rates(self, parameters: Mapping[str, float]) -> Array:
        """Work out everything that depends on the parameters, and return the rules' rates."""
        rates = np.array([rule.rate.expression.value(parameters) for rule in self._model.rules])
        self._alone = self._alone_table.fill(rates)
        self._meeting = self._meeting_table.fill(rates)
        self._efforts = np.array([entry.effort.expression.value(parameters) for entry in self._harvests])
        self.quotas = np.array(
            [entry.quota.expression.value(parameters) if entry.quota else np.inf for entry in self._harvests]
        )
        return rates

    def _site_transfers(self) -> Iterator[Transfer]:
        offsets = range(0, self._kind_count, self._states)
        for (number, rule), offset in product(enumerate(self._model.rules), offsets):
            if len(rule.before) == 1:
                kind = offset + rule.before[0]
                yield number, (kind,), kind, offset + rule.after[0], 1

    def _reactions(self) -> Iterator[tuple[int, int, int, int, int]]:
        """Each pair rule in each ordered pair of patches: its number, two kinds, and what they become."""
        offsets = range(0, self._kind_count, self._states)
        for (number, rule), a, b in product(enumerate(self._model.rules), offsets, offsets):
            if len(rule.before) == 2:
                yield number, a + rule.before[0], b + rule.before[1], a + rule.after[0], b + rule.after[1]

    def _meeting_transfers(self) -> Iterator[Transfer]:
        """How a site changes when all its neighbours are of one kind. It can play either part in a rule."""
        for number, first, second, new_first, new_second in self._reactions():
            yield number, (first, second), first, new_first, 1
            yield number, (second, first), second, new_second, 1


class SiteClosure(Closure):
    """Neighbours are independent, so the variables are the kinds' shares of the sites.

    If `well_mixed`, any site meets any other. If not, patches meet along the bonds that really join them.
    """

    def __init__(self, model: LatticeModel, well_mixed: bool) -> None:
        super().__init__(model)
        self.start = bonds.start_sites(model)
        self.pools = np.kron(np.eye(len(self._patches)), np.ones(self._states))
        self.totals = self._areas
        self.kinds = np.eye(self._kind_count, dtype=bool)
        self._contact = np.ones((self._kind_count, self._kind_count))
        if not well_mixed:
            between = bonds.patch_bonds(model.habitat)[:-1, :-1] / np.outer(self._areas, self._areas)
            self._contact = self.pools.T @ between @ self.pools
        self._removal = np.zeros((len(self._stocks), self._kind_count))
        self._removal[:, self._open_empty] = 1
        self._removal[np.arange(len(self._stocks)), self._stocks] = -1
        self._set_rates(model.parameters)

    def at(self, setting: str, value: float) -> Self:
        if setting != RESERVE_SHARE:
            return super().at(setting, value)
        changed = copy.copy(self)
        changed.totals = np.array([value, 1 - value])
        return changed

    def sites(self, x: Array) -> Array:
        return x

    def rates(self, x: Array, sides: Mask | None = None) -> Array:
        rows = x.reshape(-1, self._kind_count)
        pairs = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), self._kind_count**2)
        change = (rows @ self._alone + pairs @ self._by_pair).reshape(x.shape)
        total: Array = change + self._catch(x[..., self._stocks], sides) @ self._removal
        return total

    def _set_rates(self, parameters: Mapping[str, float]) -> Array:
        rates = super()._set_rates(parameters)
        by_pair = self._meeting * self._contact[:, :, None]
        # Made symmetric so that a swap within a patch cancels exactly, and not just to rounding.
        self._by_pair = (by_pair + by_pair.swapaxes(0, 1)).reshape(-1, self._kind_count) / 2
        return rates


class MeanFieldClosure(SiteClosure):
    def __init__(self, model: LatticeModel) -> None:
        super().__init__(model, well_mixed=True)


class PatchClosure(SiteClosure):
    def __init__(self, model: LatticeModel) -> None:
        super().__init__(model, well_mixed=False)
