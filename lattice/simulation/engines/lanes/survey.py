"""Measuring and limiting the correlation between lanes.

Lanes that attempt the same bond tend to change together. That matters where they are alike and attempts mostly
succeed, as in adsorption on an empty lattice. The covariance that two lanes' counts gain in a unit of time is the
covariance over bonds of their drifts, divided by the rate of attempts. So a batch surveys some bonds now and then,
*thins* (makes more attempts, each less likely) for as long as it must, and records the correlation that is left.
"""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.simulation.engines.encoding import Floats
from lattice.simulation.engines.lanes.memory import Memory
from lattice.simulation.engines.lanes.sample import BONDS_PER_CASE, BondSample, Moves
from lattice.simulation.engines.protocol import Arrays
from lattice_kernels.lanes.coupling import DRIFT, MOMENTS, NOISE, SHARED, observe
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.state import ATTEMPTED, IS_FROZEN, NOW, THINNED_RATE
from lattice_kernels.lanes.targets import SLOTS

# The design effect to which a batch thins the noise of a species' total, and of its count in a patch or zone. Those
# may have more, because results say for each time how much it had.
_MOST_EFFECT, _MOST_EFFECT_IN_PATCH = 1.5, 3.0
_LEAST_THINNING = 1.5  # less would cost about as many effective replicas a second as it saves
# Own clocks cancel a drift that is the same on every bond, but such a drift soon makes lanes locally alike.
# That effect is of second order, so thinning in proportion to the drift forestalls it.
_THINNING_PER_DRIFT = 24.0
# On fewer sites even a spread is shared between lanes, since each site's attempts are. Thinning costs little there.
_FEWEST_SITES = 128
# Bounds on the time between surveys, in attempts per site. Within them it grows with the batch's age.
_SHORTEST_GAP, _LONGEST_GAP, _LONGEST_GAP_WITH_HARVEST = 0.8, 24.0, 8.0
_SECOND_LOOK = 8 * BONDS_PER_CASE
_TINY = 1e-200


class Survey:
    """The surveys of one batch, on so many `sites`."""

    def __init__(self, sample: BondSample, memory: Memory, sites: int, from_map: bool) -> None:
        self._sample, self._memory, self._sites, self._from_map = sample, memory, sites, from_map
        self._clock = memory.state.clock
        self._due, self._pace, self._thinning = 0.0, 0.0, 1.0
        self._moves: tuple[Moves, float] | None = None
        self._most = np.full(sample.shape, _MOST_EFFECT_IN_PATCH - 1)
        self._most[-1] = _MOST_EFFECT - 1
        # For each survey: its time and the attempts until then, what it found, and the counts.
        self._history: tuple[list[NDArray[Any]], ...] = [], [], []

    def notice_rates(self) -> None:
        """Survey at once if the rates are now far from those of the last survey."""
        self._moves = None
        if not self._pace / 2 <= self._pace_now() <= 2 * self._pace:
            self._due = 0.0

    def next_stop(self, times: Floats) -> float:
        """When the next survey is due, after taking one if it is due now. It prefers one of `times`."""
        now = float(self._clock[NOW])
        if self._clock[IS_FROZEN] == 1:
            return math.inf
        if now >= self._due:
            sweep = self._sites / self._thin()
            longest = _LONGEST_GAP_WITH_HARVEST if any(self._memory.stocks.states.tolist()) else _LONGEST_GAP
            if self._thinning > 1:
                gap = min(max(now, _SHORTEST_GAP * sweep / 8), longest * sweep / 2)
            else:
                gap = min(max(2 * now, _SHORTEST_GAP * sweep), longest * sweep)
            record = float(times[min(bisect_left(times, now + 0.8 * gap), len(times) - 1)])
            self._due = record if now < record <= now + 1.5 * gap else now + gap
        return self._due

    def correlation(self, times: Floats) -> Floats:
        """A count's correlation moves towards that of its noise, by the new noise's share of its variance."""
        self._note(self._measure()[0])
        clocks, moments, counts = map(np.array, self._history)
        (elapsed, attempts), noise, shared = np.diff(clocks, axis=0).T[..., None], moments[:, NOISE], moments[:, SHARED]
        by_lane = self._sample.members @ counts.reshape(*counts.shape[:2], -1).astype(float)
        variance = by_lane.reshape(len(counts), -1, LANES).var(axis=2)
        share = (noise[1:] + noise[:-1]) / 2 * elapsed / np.maximum(variance[1:], 1e-9)
        earlier = 1 / (1 + share)  # the weight of an interval's start beside its end
        of_noise = (earlier * shared[:-1] + shared[1:]) / (earlier * noise[:-1] + noise[1:])
        of_noise *= np.divide(elapsed, attempts, out=np.zeros_like(elapsed), where=attempts > 0)
        found = np.zeros_like(noise)
        for index, step in enumerate(np.minimum(share, 1)):
            found[index + 1] = found[index] + step * (of_noise[index] - found[index])
        at_times = np.transpose([np.interp(times, clocks[:, 0], column) for column in found.T])
        # Rounded, so that the last bits of sums, which vary with the CPU, do not show.
        return np.asarray(np.maximum(at_times, 0).round(7).reshape(len(times), *self._sample.shape))

    def save(self) -> Arrays:
        history = {f"surveys {index}": np.array(part) for index, part in enumerate(self._history)}
        return {**history, "next survey": np.array([self._due, self._pace, self._thinning])}

    def restore(self, saved: Arrays) -> None:
        self._due, self._pace, self._thinning = saved["next survey"].tolist()
        for index, part in enumerate(self._history):
            part.extend(saved[f"surveys {index}"])

    def _pace_now(self) -> float:
        _, luck, stocks, _, _ = self._memory
        return math.fsum(luck.highest.ravel().tolist()) + _TINY * any(stocks.states.tolist())

    def _thin(self) -> float:
        """Set the least rate of attempts that keeps the lanes apart. Returns the rate that they need anyway."""
        moments, least_rate = self._measure()
        if self._thinning == 1 and _LEAST_THINNING <= self._need(moments) / least_rate < 2 * _LEAST_THINNING:
            moments, least_rate = self._measure(_SECOND_LOOK)  # a small sample often errs that much
        # It falls by half at most, because a survey can miss a small patch of activity.
        thinning = max(self._need(moments) / least_rate, self._thinning / 2, _FEWEST_SITES / self._sites)
        self._thinning, self._pace = thinning if thinning >= _LEAST_THINNING else 1, self._pace_now()
        # In coarse steps, for the same reason as in `correlation`.
        self._clock[THINNED_RATE] = _coarse(self._thinning * least_rate) if self._thinning > 1 else 0
        self._note(moments)
        return _coarse(least_rate)

    def _need(self, moments: Floats) -> float:
        for_effect = (LANES - 1) * moments[SHARED] / self._most.ravel()
        return float((np.maximum(for_effect, _THINNING_PER_DRIFT * moments[DRIFT] ** 2) / moments[NOISE]).max())

    def _note(self, moments: Floats) -> None:
        entries: list[NDArray[Any]] = [self._clock[[NOW, ATTEMPTED]], moments, self._memory.census.counts.copy()]
        for part, entry in zip(self._history, entries, strict=True):
            part.append(entry)

    def _measure(self, most: int = BONDS_PER_CASE) -> tuple[Floats, float]:
        """What `observe` finds on so many bonds of each case, and about the rate of attempts that is needed anyway."""
        state, luck, *_ = self._memory
        if self._from_map:  # a map may hold one infected animal, which must not be missed
            most = most * round(self._thinning) if self._history[0] else self._sites * 4
        self._moves = moves, least_rate = self._moves or self._sample.moves(luck.rates.mean(axis=2))
        bonds, weights = self._sample.take(most)
        moments = np.zeros((MOMENTS, self._most.size))
        moments[NOISE] = 8 * least_rate / LANES / bonds.shape[1] + _TINY  # so that a handful of events cannot decide
        observe(state.grid, bonds, weights, *moves, moments)
        return moments, max(least_rate + self._add_harvests(moments), _TINY)

    def _add_harvests(self, moments: Floats) -> float:
        """Catches are noise too. They couple the lanes as far as their prey gather on the same targets."""
        (state, _, stocks, targets, census), rate = self._memory, 0.0
        for which, prey in enumerate(stocks.states.tolist()):
            if prey:
                sites = targets.slots[: targets.sizes[SLOTS]] if targets.sizes[SLOTS] else targets.fished
                stock = census.is_fished @ census.counts[:, prey - 1]
                catches = np.minimum(stocks.quota[which], stocks.effort[:, which].max(axis=0) * stock).sum()
                tries = float(catches / max(stock.sum(), 1) * len(sites))
                chosen = sites[:: len(sites) // BONDS_PER_CASE | 1]
                bonds = np.zeros((3, len(chosen)), np.uint32)
                bonds[0], bonds[1] = chosen, len(state.grid) - 1
                weights = np.array([1 / len(chosen)])
                moves: Moves = self._sample.catches[prey].times(tries)
                observe(state.grid, bonds, weights, *moves, moments)
                rate += tries
        return rate


def _coarse(value: float) -> float:
    return float(f"{value:.2g}")
