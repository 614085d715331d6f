"""The likelihood of a set of parameters, estimated from a few runs with them.

The *exact* estimate is the mean of the runs' likelihoods. It has no bias, but where the model's own chance is as
large as the noise of observation, next to no run passes through all the data, and it is too noisy to use.

The *synthetic* estimate takes the logarithms of a run's values to be jointly normal. The mean of k runs still has
1 / k of their covariance, so the other (k - 1) / k is added to the noise of observation, and the normal density
then has no bias either. With one run it is the exact estimate. See docs/fitting.md.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dposv

from lattice.inference.arrays import Array
from lattice.inference.observation import Observations

_MOST_MODES = 32
_DOUBT = 1  # a degree of freedom at the usual amount of chance, for a point that has next to no runs


class Trials(NamedTuple):
    """Several runs at each point, by [point, run, ...]."""

    logs: Array  # of the predictions for the sightings
    log_weights: Array  # the chance of the zeros; minus infinity for a run that cannot have given the sightings
    hidden: Array  # logarithms of what else is wanted of a run, given the data

    def weights(self) -> tuple[Array, Array]:
        """The runs' shares of each point's weight, and the logarithm of their mean weight."""
        highest = self.log_weights.max(axis=1, keepdims=True)
        weights = np.exp(np.where(np.isfinite(highest), self.log_weights - highest, 0))
        return weights / weights.sum(axis=1, keepdims=True), highest[:, 0] + np.log(weights.mean(axis=1))

    def scatter(self) -> tuple[Array, Array]:
        """The sum of the points' covariances with the sightings, each scaled to a size of 1, and their sizes."""
        shares, count = self.weights()[0], self.logs.shape[-1]
        is_known = np.isfinite(self.hidden)  # what has died out is left out
        weights = is_known * shares[..., None] + 1e-300
        usual = (weights * np.where(is_known, self.hidden, 0)).sum(axis=1) / weights.sum(axis=1)
        hidden = np.where(is_known, self.hidden, usual[:, None])
        offsets = _offsets(np.concatenate((self.logs, hidden), axis=-1), shares)[1]
        sizes = (offsets[..., :count] ** 2).sum(axis=(1, 2))
        kept = (sizes > 1e-20) & ((unshared := 1 - (shares**2).sum(axis=1)) > 0.5)
        rows = (offsets[kept] / np.sqrt(sizes[kept, None, None])).reshape(-1, offsets.shape[-1])
        return rows.T @ rows[:, :count], sizes[kept] / unshared[kept]


class Chance(NamedTuple):
    """How runs with the same parameters differ. Its pattern is shared by all points, and its amount is not."""

    covariance: Array  # [sighting, sighting]
    with_hidden: Array  # [hidden, sighting]
    gauge: Array  # [sighting, mode]: a usual run's offset from the mean, times this, has a length of 1
    freedom: float  # the degrees of freedom of that length

    @classmethod
    def pooled(cls, scatter: Array, sizes: Array, variances: Array) -> Self:
        """From the sums of `Trials.scatter`, and the usual `variances` of observation."""
        joint, count = scatter * np.median(sizes) / len(sizes), len(variances)
        strengths, modes = np.linalg.eigh(joint[:count] / np.sqrt(np.outer(variances, variances)))
        strengths, modes = np.maximum(strengths[-_MOST_MODES:], 0), modes[:, -_MOST_MODES:]
        # A mode matters as far as it stands out from the noise of observation.
        matter = strengths / (1 + strengths)
        gauge = modes / np.sqrt(np.outer(variances, 1 + strengths) * matter.sum())
        return cls(joint[:count], joint[count:], gauge, matter.sum() ** 2 / (matter**2).sum())


def exact(trials: Trials, observed: Observations, spreads: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Each point's log-likelihood, and the hidden values of a run that is drawn by its likelihood."""
    log_weights = trials.log_weights + observed.of_sightings(trials.logs, spreads[:, None])
    shares, log_mean = trials._replace(log_weights=np.where(np.isnan(log_weights), -np.inf, log_weights)).weights()
    return log_mean, trials.hidden[_drawn(shares, random)]


def synthetic(
    trials: Trials, observed: Observations, spreads: Array, random: np.random.Generator, chance: Chance
) -> tuple[Array, Array]:
    """Each point's log-likelihood, and the hidden values of one run, shifted by what the data say of it."""
    shares, log_mean = trials.weights()
    centres, offsets = _offsets(trials.logs, shares)
    runs = 1 / (shares**2).sum(axis=1)
    lengths = ((offsets @ chance.gauge) ** 2).sum(axis=(1, 2)) * runs
    amounts = (chance.freedom * lengths + _DOUBT) / (chance.freedom * (runs - 1) + _DOUBT) * (1 - 1 / runs)
    variances, chosen = observed.variances(spreads), _drawn(shares, random)
    # A draw given the data: move one run by the gap between the data and a mock observation of it.
    mock = trials.logs[chosen] + np.sqrt(variances) * random.standard_normal(variances.shape)
    gaps = observed.log_sightings - np.stack((centres, mock), axis=1)
    pulls, log_sizes = np.zeros_like(gaps), np.full(len(gaps), np.inf)
    for point in np.flatnonzero(np.isfinite(log_mean)):
        total = amounts[point] * chance.covariance
        total.flat[:: len(total) + 1] += variances[point]
        factor, solution, failure = dposv(total.T, gaps[point].T, lower=True, overwrite_a=True)
        if not failure:
            pulls[point], log_sizes[point] = solution.T, np.log(factor.diagonal() / np.sqrt(variances[point])).sum()
    # Laplace's form: the likelihood of the likeliest course, less the cost of getting there. It is the normal
    # density itself for lognormal noise, and serves for counts too.
    misses = variances * pulls[:, 0]
    cost = 0.5 * (pulls[:, 0] * (gaps[:, 0] - misses)).sum(axis=1) + log_sizes
    log_likelihood = log_mean + observed.of_sightings(observed.log_sightings - misses, spreads) - cost
    return log_likelihood, trials.hidden[chosen] + amounts[:, None] * (pulls[:, 1] @ chance.with_hidden.T)


def _offsets(values: Array, shares: Array) -> tuple[Array, Array]:
    """Each point's weighted mean, and the runs' offsets from it, whose squares add up to the weighted variance."""
    centres = (shares[:, None] @ values)[:, 0]
    return centres, (values - centres[:, None]) * np.sqrt(shares)[..., None]


def _drawn(shares: Array, random: np.random.Generator) -> tuple[Array, Array]:
    points = np.arange(len(shares))
    return points, (shares.cumsum(axis=1)[:, :-1] <= random.random((len(shares), 1))).sum(axis=1)
