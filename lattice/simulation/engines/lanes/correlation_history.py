"""From a batch's readings to the correlation between its lanes, for each count that a result gives.

Regressing a count on earlier ones, across the lanes, says when its variance arose and in which counts. Its correlation
is the mean of their noises' correlations then. So a catch inherits that of the border which its stock came over.

A *split* divides the habitat in two: reserve and open patch, or one zone and the rest. Its *variables* are each
species' count inside, its count outside, and its catch. They are few, however many zones there are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.habitat.habitat import Habitat
from lattice.simulation.engines.encoding import Floats, per_habitat
from lattice_kernels.lanes.layout import LANES

INSIDE, OUTSIDE, TOTAL, CATCH, KINDS = range(5)  # what is reported of each species in a split

MOST_READINGS = 20
# Correlation also passes through the pattern on the lattice, which counts do not show: this share more. Thinning holds
# that below a limit, and a correlation beyond it comes from a few bonds, which the trials see in full.
# `validation/coverage_random.py` tests the allowance.
_FOR_THE_PATTERN, _MOST_FOR_THE_PATTERN = 0.25, 0.001
_MOST_GAIN = 3.0  # a count's variance owes at most so many times the measured noise to it; the rest is environmental
_RIDGE = 1e-6
_TINY = 1e-200


class Reading(NamedTuple):
    """Each of the first three fields has two rows: a little before the reading, and at it."""

    times: Floats
    attempts: Floats  # since the start
    counts: NDArray[np.int64]  # [row, class or catch, species, lane]
    noise: Floats  # [split, variable, variable]: the covariance that a lane gains in unit time, as a quadratic form
    shared: Floats  # likewise between two lanes, times the rate of attempts


@per_habitat
def splits_of(habitat: Habitat) -> Floats:
    """By split, variable and class: whether the class adds to the variable. The catch counts as one more class."""
    zones = np.array(habitat.class_zones)
    insides = [np.equal(habitat.class_patches, 0), *(zones == zone for zone in np.unique(zones) if zones.any())]
    splits = np.zeros((len(insides), 3, len(zones) + 1))
    splits[:, 0, :-1], splits[:, 1, :-1], splits[:, 2, -1] = insides, np.logical_not(insides), 1
    return splits


@cache
def reporting(species: int) -> Floats:
    """The matrix that takes a split's variables to what is reported, by kind and species."""
    return np.kron([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]], np.eye(species)).astype(float)


def keep(readings: list[Reading], latest: Reading) -> None:
    """Add a reading. Past `MOST_READINGS`, drop the one whose neighbours are closest, so that memory stays flat."""
    if readings and readings[-1].times[1] == latest.times[1]:
        readings.pop()
    readings.append(latest)
    if len(readings) > MOST_READINGS:
        times = [float(reading.times[1]) for reading in readings]

        def gap_without(index: int) -> float:
            # Early readings stay closer together, since runs change fastest at their start.
            return (times[index + 1] - times[index - 1]) / (times[index] + times[-1] / 4)

        del readings[min(range(1, len(times) - 1), key=gap_without)]


def correlations(readings: list[Reading], splits: Floats, times: Floats) -> Floats:
    """By time, group and species. The groups are the patches, any zones, the total and the catch."""
    history = Reading(*map(np.array, zip(*readings, strict=True)))
    patches, *zones = (_in_split(history, splits, split) for split in range(len(splits)))
    groups = [patches[:, :, :TOTAL], *(zone[:, :, :OUTSIDE] for zone in zones), patches[:, :, TOTAL:]]
    found = _between_readings(times, history.times[:, 1], *np.concatenate(groups, axis=2))
    found += np.minimum(_FOR_THE_PATTERN * found, _MOST_FOR_THE_PATTERN)
    return found.round(5)  # as the last bits of sums vary with the CPU


def _between_readings(times: Floats, read_at: Floats, correlations: Floats, variances: Floats) -> Floats:
    """Interpolate `correlations[reading, group, species]`.

    Where a variance falls steeply, as in a collapse, most of it is still the earlier reading's until near the end. So
    the later reading counts for its share of the variance, which is taken to fall exponentially.
    """
    places = np.interp(times, read_at, np.arange(len(read_at)))
    earlier = places.astype(np.intp)
    later, elapsed = np.minimum(earlier + 1, len(read_at) - 1), (places - earlier)[:, None, None]
    left = np.minimum((variances[later] + _TINY) / (variances[earlier] + _TINY), 1)
    share_of_later = elapsed * left ** (1 - elapsed)
    return np.asarray(correlations[earlier] + share_of_later * (correlations[later] - correlations[earlier]))


def _in_split(history: Reading, splits: Floats, split: int) -> Floats:
    """The correlations and the variances, by reading, kind and species.

    Each of these is a *target*; each row of each reading is a *moment*.
    """
    times, attempts = history.times.ravel(), history.attempts.ravel()
    classes, species = history.counts.shape[2:4]
    variables = (splits[split] @ history.counts.reshape(len(times), classes, -1)).reshape(len(times), -1, LANES)
    variance, slopes, unexplained = _regress(variables, reporting(species))
    noise, shared = (
        (covariance[:, split].repeat(2, axis=0) @ slopes * slopes).sum(axis=1)
        for covariance in (history.noise, history.shared)
    )

    # Between two moments, a target gains the variance that the later explains and the earlier does not.
    elapsed, attempted = np.diff(times)[:, None], np.diff(attempts)[:, None]
    per_attempt = np.divide(elapsed, attempted, out=np.zeros_like(elapsed), where=attempted > 0)
    mean_noise, mean_shared = (noise[:-1] + noise[1:]) / 2 + _TINY, (shared[:-1] + shared[1:]) / 2 * per_attempt
    gained = np.minimum(unexplained[:-1] - unexplained[1:], _MOST_GAIN * elapsed * mean_noise)
    covariance = (gained * mean_shared / mean_noise).sum(axis=0)

    # The lanes start independent. If the readings begin later, what came before is taken to be like the first noise.
    of_first_noise = shared[1] / (noise[1] + _TINY) * per_attempt[np.argmax(attempted > 0)]
    if times[0] > 0:
        covariance += of_first_noise * (variance - unexplained[0])
    found = np.where(variance > 0, covariance / (variance + _TINY), of_first_noise)
    return np.array([found.clip(0, 0.5), variance]).reshape(2, -1, KINDS, species)


def _regress(variables: Floats, report: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress each target on the `variables[moment, variable, lane]` of each moment.

    Returns the targets' variances, the `slopes[moment, variable, target]`, and the variances that each moment leaves
    unexplained. Those fall from moment to moment, and are 0 from the target's own.
    """
    variables -= variables.mean(axis=2, keepdims=True)
    targets = (report @ variables[1::2]).reshape(-1, LANES)
    variance = np.einsum("tl,tl->t", targets, targets) / LANES
    among, with_targets = variables @ variables.swapaxes(1, 2) / LANES, variables @ targets.T / LANES
    diagonal = np.einsum("mvv->mv", among)
    freedom = LANES - np.count_nonzero(diagonal, axis=1)[:, None]
    diagonal += _RIDGE * (diagonal + 1)
    slopes = np.linalg.inv(among) @ with_targets
    unexplained = (variance - (slopes * with_targets).sum(axis=1)) * LANES / freedom

    own_moment = np.arange(1, len(variables), 2).repeat(len(report))
    slopes[own_moment, :, np.arange(len(targets))] = np.tile(report, (len(variables) // 2, 1))  # even if lanes agree
    is_earlier = np.arange(len(variables))[:, None] < own_moment
    return variance, slopes, np.minimum.accumulate(np.clip(unexplained, 0, variance) * is_earlier)
