"""One step of a weighted ensemble: sorting its members into bins, and resampling each bin.

Every member keeps its weight on average, and every bin keeps its weight exactly, so the ensemble stays unbiased however
the bins are chosen. The noise is least if a bin holds members of like importance, and gets a share of the members in
proportion to its weight times that importance.

Aristoff, D. and Zuckerman, D. M. (2020). Optimizing weighted ensemble sampling of steady states. Multiscale Modeling
and Simulation 18, 646-673.
Huber, G. A. and Kim, S. (1996). Weighted-ensemble Brownian dynamics simulations for protein association reactions.
Biophysical Journal 70, 97-110.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import kernel
from lattice_kernels.randomness import Stream, next_uniform

# Up to the mean count, bins are even in the logarithm of the importance, and wider if there would be too many.
BIN_WIDTH, _MOST_BINS_BELOW = 0.5, 64
_BINS_PER_DOUBLING, _MOST_BINS_ABOVE = 3.0, 24  # above it, in that of the count
_BINS = _MOST_BINS_BELOW + _MOST_BINS_ABOVE

_Floats = NDArray[np.float64]
_Whole = NDArray[np.int64]


class Ensemble(NamedTuple):
    """The members, how they are sorted, and what is summed over steps.

    A member's *cell* is the level of its count, times the number of levels, plus the level of its reach.
    """

    weights: _Floats  # they add up to 1
    cells: _Whole  # after the last step
    parents: _Whole  # which member each must now become a copy of; a parent is its own
    stream: Stream
    is_watched: NDArray[np.bool_]  # by species
    levels: NDArray[np.int16]  # by count or reach
    log_importance: _Floats  # by cell
    is_even: bool  # whether all bins get the same share of the members, whatever their weight
    distribution: _Floats  # the sum of the survivors' weights, by count
    occupancy: _Floats  # the same, by cell
    abundance: _Floats  # the sum of their mean count, by species


@kernel
def resample(ensemble: Ensemble, counts: NDArray[np.int32], reach: _Whole, moves: NDArray[np.int32]) -> float:
    """Take in the members' `counts[class, species, member]` and `reach`, and choose their parents and new weights.

    It writes each member's last cell and its new one in the two rows of `moves`. Returns the weight of those that have
    none of the watched species left, or 1 if that is all of them.
    """
    weights, members, levels = ensemble.weights, len(ensemble.weights), ensemble.levels
    watched = np.zeros(members, np.int64)
    for site_class in range(counts.shape[0]):
        for species in range(counts.shape[1]):
            for member in range(members if ensemble.is_watched[species] else 0):
                watched[member] += counts[site_class, species, member]
    lost = kept = mean = 0.0
    for member in range(members):
        moves[0, member] = ensemble.cells[member]
        moves[1, member] = levels[watched[member]] * (levels[-1] + 1) + levels[reach[member]]
        if watched[member]:
            kept += weights[member]
        else:
            lost += weights[member]
            weights[member] = 0
    if not kept:
        return 1.0
    for member in range(members):
        weights[member] /= kept
        mean += weights[member] * watched[member]
        ensemble.distribution[watched[member]] += weights[member]
        ensemble.occupancy[moves[1, member]] += weights[member]
    for site_class in range(counts.shape[0]):
        for species in range(counts.shape[1]):
            total = 0.0
            for member in range(members):
                total += weights[member] * counts[site_class, species, member]
            ensemble.abundance[species] += total

    bins, needs = _sort_into_bins(ensemble, watched, moves[1], mean)
    _choose_parents(ensemble, _count_copies(ensemble, bins, _allot(needs, members)), moves[1])
    return lost / (lost + kept)


@kernel
def _sort_into_bins(
    ensemble: Ensemble, watched: _Whole, cells: NDArray[np.int32], mean: float
) -> tuple[_Whole, _Floats]:
    """Each surviving member's bin, and each bin's need of members, which is 0 if it is empty."""
    weights, least, most = ensemble.weights, np.inf, -np.inf
    for member in range(len(cells)):
        if weights[member]:
            least = min(least, ensemble.log_importance[cells[member]])
            most = max(most, ensemble.log_importance[cells[member]])
    scale = 1 / max(BIN_WIDTH, (most - least) / (_MOST_BINS_BELOW - 1))
    bins, held = np.zeros(len(cells), np.int64), np.zeros(_BINS)
    sums = np.zeros(_BINS)  # of the weight times the logarithm of the importance
    for member in range(len(cells)):
        if weights[member]:
            log_importance = ensemble.log_importance[cells[member]]
            if watched[member] <= mean:
                which = int((log_importance - least) * scale + 0.5)
            else:
                # Where lives are short, the weight that will survive comes mostly from the largest populations.
                excess = np.log(watched[member] / mean)
                which = _MOST_BINS_BELOW + min(int(_BINS_PER_DOUBLING / np.log(2) * excess), _MOST_BINS_ABOVE - 1)
                log_importance += excess
            bins[member] = which
            held[which] += weights[member]
            sums[which] += weights[member] * log_importance
    needs = np.zeros(_BINS)
    for which in range(_BINS):
        if held[which]:
            needs[which] = 1.0 if ensemble.is_even else held[which] * np.exp(sums[which] / held[which])
    return bins, needs


@kernel
def _allot(needs: _Floats, members: int) -> _Whole:
    """Share the `members` among the bins by their `needs`, with at least one for each that has any."""
    shares, given, wanted = np.zeros(_BINS, np.int64), 0, 0.5
    spare, total = members - np.count_nonzero(needs), needs.sum()
    for which in range(_BINS):
        if needs[which]:
            wanted += spare * needs[which] / total
            shares[which], given = 1 + int(wanted) - given, int(wanted)
    return shares


@kernel
def _count_copies(ensemble: Ensemble, bins: _Whole, shares: _Whole) -> _Whole:
    """Give each bin its share of the members, with equal weights, by systematic resampling."""
    weights, members = ensemble.weights, len(bins)
    held, last, points = np.zeros(_BINS), np.zeros(_BINS, np.int64), np.zeros(_BINS)
    for member in range(members):
        if weights[member]:
            held[bins[member]] += weights[member]
            last[bins[member]] = member
    left = np.zeros(_BINS, np.int64)
    for which in range(_BINS):
        if shares[which]:
            left[which], points[which] = shares[which], next_uniform(ensemble.stream)
    copies = np.zeros(members, np.int64)
    for member in range(members):
        if weights[member]:
            which = bins[member]
            points[which] += weights[member] / held[which] * shares[which]
            # The last takes what is left, so that rounding can neither lose a member nor add one.
            copies[member] = left[which] if member == last[which] else min(int(points[which]), left[which])
            points[which] -= copies[member]
            left[which] -= copies[member]
            weights[member] = held[which] / shares[which]
    return copies


@kernel
def _choose_parents(ensemble: Ensemble, copies: _Whole, cells: NDArray[np.int32]) -> None:
    """Keep each member that has copies in its place, and put the further copies in place of those that have none."""
    free = 0
    for member in range(len(copies)):
        for copy in range(copies[member]):
            place = member
            if copy:
                while copies[free]:
                    free += 1
                place, free = free, free + 1
            ensemble.parents[place], ensemble.cells[place] = member, cells[member]
            ensemble.weights[place] = ensemble.weights[member]
