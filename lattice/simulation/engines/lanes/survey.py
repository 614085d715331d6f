"""Measuring and limiting the correlation between lanes.

Lanes that attempt the same bond tend to change together. That matters where they are alike and attempts mostly
succeed, as in adsorption on an empty lattice. The covariance that two lanes' counts gain in a unit of time is the
covariance over bonds of their drifts, divided by the rate of attempts. So a batch surveys some bonds now and then,
*thins* (makes more attempts, each less likely) for as long as it must, and records the correlation that is left.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import Habitat
from lattice.simulation.engines.encoding import Floats, Gates, per_habitat
from lattice.simulation.engines.lanes.memory import Memory
from lattice.simulation.engines.protocol import Arrays
from lattice_kernels.channels import ANY
from lattice_kernels.lanes.coupling import observe
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.state import ATTEMPTED, IS_FROZEN, NOW, THINNED_RATE
from lattice_kernels.lanes.targets import LISTED, SLOTS

# The design effect allowed in the noise of a species' total, and of its count in a patch. A patch may have more,
# because results say for each time how much it had.
_MOST_EFFECT, _MOST_EFFECT_IN_PATCH = 1.3, 5.0
# Own clocks cancel a drift that is the same on every bond, but such a drift soon makes lanes locally alike.
# That effect is of second order, so thinning in proportion to the drift forestalls it.
_THINNING_PER_DRIFT = 24.0
# Between surveys lies about the batch's age, within these bounds in attempts per site.
_SHORTEST_GAP, _LONGEST_GAP, _LONGEST_GAP_WITH_HARVEST = 0.4, 24.0, 4.0
_BONDS_PER_CASE = 128
_CANDIDATES, _CANDIDATES_FOR_A_MAP = 2**14, 2**20


class _Sample(NamedTuple):
    """Bonds, in no order within each *case*: a pair of classes, of which the second is 0 past an edge."""

    bonds: NDArray[np.uint32]  # [bond, first site, second site or case]
    ranks: NDArray[np.intp]  # each bond's place within its case
    classes: NDArray[np.intp]  # [case, end]
    sizes: NDArray[np.intp]  # by case


@per_habitat
def _sample_bonds(habitat: Habitat, most: int) -> _Sample:
    (rows, columns), classes, rng = habitat.shape, habitat.classes.ravel(), np.random.default_rng(0)
    steps = np.array(habitat.steps or [(0, 0)] * 4)
    total = classes.size * len(steps)
    chosen = rng.choice(total, min(total, most * classes.size // habitat.sites), replace=False)
    first, way = np.divmod(chosen[classes[chosen // len(steps)] > 0], len(steps))
    row, column = first // columns + steps[way, 0], first % columns + steps[way, 1]
    second = row % rows * columns + column % columns if habitat.steps else np.roll(first, 1)
    second_class = classes[second] * (habitat.periodic | (row < rows) & (column >= 0) & (column < columns))
    pairs, cases, sizes = np.unique(
        classes[first] * np.intp(256) + second_class, return_inverse=True, return_counts=True
    )
    order = np.argsort(cases, kind="stable")
    bonds = np.ascontiguousarray(np.transpose([first, second, cases])[order], np.uint32)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return _Sample(bonds, ranks, np.transpose(np.divmod(pairs, 256)), sizes)


@lru_cache(64)
def _changes(gates: Gates, patches: tuple[int, ...], count: int) -> Floats:
    """What each channel adds to each of `count` patches and their total, by the two ends' `patches` (-1 for none)."""
    changes = np.zeros((len(gates.channels), count + 1, gates.covers.shape[1]))
    for change, (_, _, first, second, new_first, new_second) in zip(changes, gates.channels, strict=True):
        for patch, old, new in zip(patches, (first, second), (new_first, new_second), strict=True):
            if old != ANY and (patches[1] >= 0 or second == ANY):
                change[[patch, count], old] -= 1
                change[[patch, count], new] += 1
    return changes[..., 1:].reshape(len(changes), count * (changes.shape[2] - 1) + changes.shape[2] - 1)


class Surveyor:
    """What the surveys of one engine share."""

    def __init__(self, model: LatticeModel, gates: Gates) -> None:
        habitat, self.has_map = model.habitat, model.start_map is not None
        self.sites, self.shape = habitat.sites, (len(habitat.patch_sites) + 1, len(model.species))
        self.sample = _sample_bonds(habitat, _CANDIDATES_FOR_A_MAP if self.has_map else _CANDIDATES)
        self.usual_bonds = self.sample.bonds[self.sample.ranks < _BONDS_PER_CASE]
        patches = np.array([-1, *habitat.class_patches])[self.sample.classes].tolist()
        self.changes = np.array([_changes(gates, tuple(pair), self.shape[0] - 1) for pair in patches])
        self.gates, ends = np.array([channel[:2] for channel in gates.channels], np.intp).reshape(-1, 2).T
        self.profiles = np.array([0, *habitat.class_zones])[self.sample.classes][:, ends]  # [case, channel]
        self.applies = gates.applies.reshape(len(ends), (self.shape[1] + 1) ** 2).T.astype(float)
        self.members = np.vstack(
            [np.equal.outer(range(self.shape[0] - 1), habitat.class_patches), [True] * len(habitat.fished)]
        )
        self.fished_counts = (self.members & habitat.fished).any(axis=1)
        self.members = self.members.astype(float)


class Survey:
    """The surveys of one batch. Counts are flat, by patch (and last their total) and species."""

    def __init__(self, surveyor: Surveyor, memory: Memory) -> None:
        self._surveyor, self._memory, self._clock = surveyor, memory, memory.state.clock
        self._due, self._pace, self._thinning = 0.0, 0.0, math.inf if surveyor.has_map else 1.0
        self._history: list[Floats] = []  # for each: time and attempts, and by count noise, shared noise and variance

    def notice_rates(self) -> None:
        """Survey at once if the rates are far from those of the last survey."""
        if not self._pace / 2 <= self._pace_now() <= 2 * self._pace:
            self._due = 0.0

    def next_stop(self, times: Floats) -> float:
        """When the next survey is due, after taking one if it is due now. It prefers one of `times`."""
        now = self._clock[NOW]
        if self._clock[IS_FROZEN] == 1:
            return math.inf
        if now >= self._due:
            least_rate = self._thin()
            sweep = self._surveyor.sites / least_rate
            longest = _LONGEST_GAP_WITH_HARVEST if self._memory.stocks.states.any() else _LONGEST_GAP
            gap = min(max(now, _SHORTEST_GAP * sweep / min(self._thinning, 4)), longest * sweep)
            record = times[min(times.searchsorted(now + gap / 2), len(times) - 1) :][:64]
            nearest = record[abs(record - now - gap).argmin()]
            self._due = float(nearest if now < nearest <= now + 1.5 * gap else now + gap)
        return self._due

    def correlation(self, times: Floats) -> Floats:
        """A count's correlation moves towards that of its noise, by the new noise's share of its variance."""
        self._measure()
        history = np.array(self._history)
        moments, attempts = history[:, :2].T
        noise, shared, variance = history[:, 2:].reshape(len(history), 3, -1).transpose(1, 0, 2)
        elapsed = np.diff(moments)[:, None]
        share = (noise[1:] + noise[:-1]) / 2 * elapsed / np.maximum(variance[1:], 1e-9)
        earlier = 1 / (1 + share)  # the weight of an interval's start beside its end
        of_noise = (earlier * shared[:-1] + shared[1:]) / (earlier * noise[:-1] + noise[1:])
        of_noise *= elapsed / np.maximum(np.diff(attempts), 1e-200)[:, None] * (np.diff(attempts) > 0)[:, None]
        found = np.zeros_like(noise)
        for index, step in enumerate(np.minimum(share, 1)):
            found[index + 1] = found[index] + step * (of_noise[index] - found[index])
        at_times = np.transpose([np.interp(times, moments, column) for column in found.T])
        # Rounded, so that the last bits of sums, which vary with the CPU, do not show.
        return np.round(np.maximum(at_times, 0), 7).reshape(len(times), *self._surveyor.shape)

    def save(self) -> Arrays:
        return {"surveys": np.array(self._history), "next survey": np.array([self._due, self._pace, self._thinning])}

    def restore(self, saved: Arrays) -> None:
        self._history, (self._due, self._pace, self._thinning) = list(saved["surveys"]), saved["next survey"].tolist()

    def _pace_now(self) -> float:
        _, luck, stocks, _, _ = self._memory
        return float(luck.highest.sum()) + 1e-200 * any(stocks.states.tolist())

    def _thin(self) -> float:
        """Set the least rate of attempts that keeps the lanes apart. Returns the rate that they need anyway."""
        noise, shared, drift, least_rate = self._measure()
        species = self._surveyor.shape[1]
        per_effect = (LANES - 1) * shared / noise
        wanted = max(
            per_effect[-species:].max() / (_MOST_EFFECT - 1),
            per_effect.max() / (_MOST_EFFECT_IN_PATCH - 1),
            _THINNING_PER_DRIFT * (drift**2 / noise).max(),
        )
        # It falls by half at most, because a survey can miss a small patch of activity.
        thinning = max(wanted / least_rate, 1, self._thinning / 2 if len(self._history) > 1 else 1)
        # In coarse steps, for the same reason as in `correlation`.
        self._thinning, self._pace = round(thinning * 8) / 8, self._pace_now()
        self._clock[THINNED_RATE] = self._thinning * least_rate if self._thinning > 1 else 0
        return least_rate

    def _measure(self) -> tuple[Floats, Floats, Floats, float]:
        """By count: the variance gained in a unit of time, the covariance likewise times the rate of attempts, and
        the drift. Last, about the rate of attempts that the rules and harvests need."""
        surveyor, (_, luck, _, _, census) = self._surveyor, self._memory
        sample, bonds, most = surveyor.sample, surveyor.usual_bonds, _BONDS_PER_CASE
        if surveyor.has_map and self._thinning > 2:  # a map may hold one infected animal, which must not be missed
            most = int(min(most * self._thinning, len(sample.bonds)))
            bonds = sample.bonds[sample.ranks < most]
        rates = luck.rates.mean(axis=2)[surveyor.profiles, surveyor.gates][..., None]
        drifts = surveyor.applies @ (rates * surveyor.changes)  # [case, pair, count]
        seen, squares = self._observe(bonds, drifts)
        weights = sample.sizes / sample.sizes.sum() / np.minimum(sample.sizes, most)
        seen = (seen * (weights / LANES)[:, None]).ravel()
        drifts, jitter = (
            table.reshape(len(seen), -1) for table in (drifts, surveyor.applies @ (rates * surveyor.changes**2))
        )
        drift, least_rate = (
            seen @ drifts,
            float((surveyor.applies * luck.highest.max(axis=0)[surveyor.gates]).sum(axis=1).max()),
        )
        shared = (weights @ squares / LANES - seen @ drifts**2) / (LANES - 1) - drift**2
        # From a few events, so that a count which hardly moves does not decide.
        noise = seen @ jitter + 8 * least_rate / LANES / len(bonds) + 1e-200
        least_rate += self._add_harvests(noise, shared, drift)
        variance = (surveyor.members @ census.counts.reshape(len(census.counts), -1)).reshape(-1, LANES).var(axis=1)
        self._history.append(np.concatenate([self._clock[[NOW, ATTEMPTED]], noise, shared, variance]))
        return noise, shared, drift, max(least_rate, 1e-200)

    def _add_harvests(self, noise: Floats, shared: Floats, drift: Floats) -> float:
        """Catches are noise too. They couple the lanes as far as their prey gather on the same sites."""
        (_, _, stocks, targets, census), (_, species), rate = self._memory, self._surveyor.shape, 0.0
        if not stocks.states.any():
            return rate
        sites = targets.slots[: targets.sizes[LISTED]] if targets.sizes[SLOTS] else targets.fished
        places, chosen = targets.sizes[SLOTS] or len(sites), sites[:: len(sites) // _BONDS_PER_CASE | 1]
        bonds = np.zeros((len(chosen), 3), np.uint32)
        bonds[:, 0], bonds[:, 1] = chosen, len(self._memory.state.grid) - 1
        seen, squares = self._observe(bonds, np.eye(species + 1).repeat(species + 1, axis=0)[None])
        held, stock = seen.reshape(species + 1, -1).sum(axis=1), census.counts[census.is_fished].sum(axis=0)
        pairs = (squares[0] - held) * len(sites) / max(len(chosen), 1) / LANES / (LANES - 1)
        for which in np.flatnonzero(stocks.states):
            state = stocks.states[which]
            catches = np.minimum(stocks.quota[which], stocks.effort[:, which].max(axis=0) * stock[state - 1]).mean()
            per_head = catches / max(stock[state - 1].mean(), 1e-9)
            counts = np.flatnonzero(self._surveyor.fished_counts) * species + state - 1
            noise[counts] += catches
            shared[counts] += per_head**2 * places * pairs[state] - catches**2
            drift[counts] = abs(drift[counts]) + catches
            rate += per_head * places
        return rate

    def _observe(self, bonds: NDArray[np.uint32], drifts: Floats) -> tuple[Floats, Floats]:
        states, (cases, _, counts) = self._surveyor.shape[1] + 1, drifts.shape
        seen, squares = np.zeros((cases, states, states)), np.zeros((cases, counts))
        table = np.ascontiguousarray(drifts).reshape(cases, states, states, counts)
        observe(self._memory.state.grid, bonds, table, seen, squares, np.zeros(counts))
        return seen.reshape(cases, -1), squares
