"""Tempered sequential Monte Carlo, for a likelihood that may be known only through noisy estimates.

Particles start as draws from the prior. The likelihood is let in by degrees, as a power that rises from 0 to 1.
After each rise the particles are resampled, and then moved by Metropolis steps until they have forgotten where
they were. A particle keeps its estimate until it moves, which makes the steps exact for any estimate without bias
(the pseudo-marginal method). See docs/fitting.md.

The prior is uniform on the unit cube. Particles live on its normal scores, where no step can leave it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from lattice.inference.arrays import Array
from lattice.inference.proposals import Mixture

_KEPT_SHARE = 0.6  # of the effective particles, at each rise of the power
_MOST_RISES = 200
_MOST_PRIOR_ROUNDS = 30
_STEP_SIZES = np.array([1, 0.7, 0.35, 0.15, 0.05])
_STEPS_PER_MIXTURE = 4
_CALM = 3.5  # standard errors


class Mixing(NamedTuple):
    """Move until two copies of a particle are left with a correlation of `memory`, and the means have stayed put."""

    memory: float
    share: float  # of the particles that must be effective
    fewest_steps: int
    most_steps: int


_ON_THE_WAY, _AT_THE_END = Mixing(0.3, 0, 2, 50), Mixing(0.05, 0.5, 10, 150)


class Scores(NamedTuple):
    log_likelihood: Array  # [point]; minus infinity where the data are impossible
    carried: Array  # [point, anything]: goes wherever its point goes


class Target(Protocol):
    def score(self, points: Array) -> Scores:
        """Estimates for these points of the unit cube, independent of all earlier ones."""

    def adapt(self, points: Array, power: float) -> bool:
        """Suit the estimates to these particles. Returns whether those made so far are outdated."""


class Posterior(NamedTuple):
    points: Array  # [particle, dimension], in the unit cube and equally weighted
    carried: Array
    effective: float  # a cautious count of the independent draws that would give means as precise
    rises: int


class NothingPossibleError(Exception):
    """Next to no draw from the prior gives the data any likelihood."""


def sample(
    target: Target,
    dimensions: int,
    count: int,
    random: np.random.Generator,
    announce: Callable[[float], None] = lambda power: None,
) -> Posterior:
    """`count` draws from the posterior. `announce` hears of each new power."""
    swarm, power, rises = _Swarm(target, dimensions, count, random), 0.0, 0
    while power < 1:
        rises += 1
        rise = _next_rise(swarm.scores.log_likelihood, 1 - power) if rises < _MOST_RISES else 1 - power
        power = 1.0 if rise == 1 - power else power + rise
        announce(power)
        swarm.resample(rise)
        if target.adapt(ndtr(swarm.points), power):
            swarm.score_again()
        share = swarm.move(power, _AT_THE_END if power == 1 else _ON_THE_WAY)
    if not np.isfinite(swarm.scores.log_likelihood).all():
        swarm.resample(0)
    order = random.permutation(count)  # relatives are neighbours, and any part of the draws should be a fair sample
    return Posterior(
        ndtr(swarm.points[order]), swarm.scores.carried[order], max(float(np.floor(share * count)), 1.0), rises
    )


class _Swarm:
    """The particles. `inflation` is the variance of their mean, over that of as many independent draws."""

    def __init__(self, target: Target, dimensions: int, count: int, random: np.random.Generator) -> None:
        self._target, self._random, self._count = target, random, count
        self._size_chances = np.full(len(_STEP_SIZES), 1 / len(_STEP_SIZES))
        found: list[tuple[Array, ...]] = []
        for _ in range(_MOST_PRIOR_ROUNDS):
            points = random.standard_normal((count, dimensions))
            scores = target.score(ndtr(points))
            found.append(tuple(part[np.isfinite(scores.log_likelihood)] for part in (points, *scores)))
            if sum(len(entry[0]) for entry in found) >= count / 2:
                break
        self.points, *kept = map(np.concatenate, zip(*found, strict=True))
        if len(self.points) < 4 * (dimensions + 1):
            raise NothingPossibleError
        self.scores, self.inflation = Scores(*kept), count / len(self.points)

    def resample(self, rise: float) -> None:
        """Systematic resampling, by the likelihood to the power `rise`."""
        weights = _weights(self.scores.log_likelihood, rise)
        marks = (np.arange(self._count) + self._random.random()) / self._count
        edges = weights.cumsum()
        parents = (edges / edges[-1]).searchsorted(marks, side="right")
        self.points, self.scores = self.points[parents], Scores(*(part[parents] for part in self.scores))
        # Uneven weights and the copying each add to the variance; the copies' own sizes count both.
        crowding = (np.bincount(parents) ** 2).sum() / len(weights) * (len(weights) / self._count) ** 2
        self.inflation = min(self.inflation * crowding, self._count)

    def score_again(self) -> None:
        scores = self._target.score(ndtr(self.points))
        if np.isfinite(scores.log_likelihood).any():
            self.scores = scores

    def move(self, power: float, mixing: Mixing) -> float:
        """Step until the particles have settled. Returns a cautious share of them that is effective."""
        halves = slice(self._count // 2), slice(self._count // 2, None)
        start, calm_steps = self._features(), 0
        for step in range(mixing.most_steps):
            if step % _STEPS_PER_MIXTURE == 0:
                # Each half steps by a mixture of the other, so that no particle shapes its own proposal.
                mixtures = [Mixture.around(self.points[half], self._random) for half in reversed(halves)]
            self._step(power, list(zip(halves, mixtures, strict=True)))
            memory, drift = _memory(start[:, :-1], self.points), _drift(start, self._features())
            inflation, calm_steps = 1 + memory * (self.inflation - 1), calm_steps + 1
            is_calm = drift < _CALM * np.sqrt((self.inflation + 1) / self._count)
            share = self._effective_share(memory, inflation)
            if is_calm and memory < mixing.memory and share > mixing.share and calm_steps >= mixing.fewest_steps:
                break
            if not is_calm and memory < _ON_THE_WAY.memory:  # they were still on their way, so count from here
                start, calm_steps, self.inflation = self._features(), 0, inflation
        self.inflation = inflation
        return share if is_calm else min(share, 1 / (self._count * drift**2))

    def _effective_share(self, memory: float, inflation: float) -> float:
        copies = np.unique(self.points[:, 0], return_counts=True)[1]
        # Particles that mix slowly also pass their errors on through the mixtures, so they count as a chain's links do.
        return float((1 - memory**0.5) / (1 + memory**0.5) / max(inflation, (copies**2).sum() / self._count))

    def _features(self) -> Array:
        return np.column_stack((self.points, self.scores.log_likelihood))

    def _step(self, power: float, mixtures: list[tuple[slice, Mixture]]) -> None:
        sizes = self._random.choice(len(_STEP_SIZES), self._count, p=self._size_chances)
        steps = [mixture.step(self.points[half], _STEP_SIZES[sizes[half]], self._random) for half, mixture in mixtures]
        tried, log_ratio = map(np.concatenate, zip(*steps, strict=True))
        scores = self._target.score(ndtr(tried))
        log_ratio += 0.5 * (self.points**2 - tried**2).sum(axis=1)
        with np.errstate(invalid="ignore"):  # from one impossible point to another: NaN, so it is refused
            log_ratio += power * (scores.log_likelihood - self.scores.log_likelihood)
        accepted = log_ratio > -self._random.exponential(size=self._count)
        jumps = accepted * ((tried - self.points) ** 2 / (self.points.var(axis=0) + 1e-300)).sum(axis=1)
        self._favour_far_jumps(sizes, jumps)
        for kept, new in zip((self.points, *self.scores), (tried, *scores), strict=True):
            kept[accepted] = new[accepted]

    def _favour_far_jumps(self, sizes: Array, jumps: Array) -> None:
        kinds = len(_STEP_SIZES)
        gains = (np.bincount(sizes, jumps, kinds) / (np.bincount(sizes, minlength=kinds) + 1) + 1e-100) ** 2
        chances = self._size_chances + 0.85 * gains / gains.sum() + 0.15 / kinds
        self._size_chances = chances / chances.sum()


def _weights(log_likelihood: Array, rise: float) -> Array:
    possible = np.isfinite(log_likelihood)
    weights: Array = possible * np.exp(rise * np.where(possible, log_likelihood - log_likelihood.max(), 0))
    weights /= weights.sum()
    return weights


def _next_rise(log_likelihood: Array, most: float) -> float:
    """The rise in the power that leaves `_KEPT_SHARE` of the possible particles effective."""
    wanted = _KEPT_SHARE * np.isfinite(log_likelihood).sum()

    def spare(log_rise: float) -> float:
        return float(1 / (_weights(log_likelihood, np.exp(log_rise)) ** 2).sum() - wanted)

    return most if spare(np.log(most)) >= 0 else float(np.exp(brentq(spare, -700, np.log(most), xtol=1e-3)))


def _memory(start: Array, now: Array) -> float:
    """The correlation between two copies of a particle, after each has gone its own way from `start` to `now`.

    It is the square of either's correlation with the start, in the slowest coordinate. But a lucky estimate holds
    all its copies back together, so it is taken to be at least the share of particles that have not moved.
    """
    before, after = start - start.mean(axis=0), now - now.mean(axis=0)
    spread = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    correlations = np.divide((before * after).sum(axis=0), spread, out=np.ones_like(spread), where=spread > 0)
    return float(max(correlations.max() ** 2, (start == now).all(axis=1).mean()))


def _drift(before: Array, after: Array) -> float:
    """How far any mean has moved, in standard deviations. It is large while a better region is still filling."""
    before, after = (part[np.isfinite(part).all(axis=1)] for part in (before, after))
    spread = np.sqrt((before.var(axis=0) + after.var(axis=0)) / 2)
    drifts = abs(after.mean(axis=0) - before.mean(axis=0)) / (spread + 1e-9)
    # The last is the log-likelihood. It counts half, as noisy estimates creep up long after the points have settled.
    return float(max(drifts[:-1].max(), drifts[-1] / 2))
