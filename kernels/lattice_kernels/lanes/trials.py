"""Trial attempts: what the next attempt would do to each count, in each lane, found by making it and undoing it.

They read only what changed, so they hold for any kind of rule. An attempt's *stratum* is the class of its first site,
and whether it reaches into another class; attempts on listed targets have their own. Each stratum gets about as many
trials, so that a short border is seen as well as the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK
from lattice_kernels.compiling import hot_kernel, inline
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.attempts import draw_block, is_harvest_alone, try_attempt, written_sites
from lattice_kernels.lanes.harvest import Stocks, Targets
from lattice_kernels.lanes.layout import PLANE
from lattice_kernels.lanes.planes import Planes, any_lane, count_lanes, holding, load_plane, plane
from lattice_kernels.lanes.state import LaneState
from lattice_kernels.vectors import store

# Sums over trials of the product of two counts' changes: in one lane, and in two different lanes.
OWN, SHARED = range(2)

_FEWEST_PER_STRATUM = 4
_GAINS, _LOSSES, _CHANGE = 0, PLANE, 2 * PLANE  # a change is a plane of the lanes that gain, and one of those that lose
_Sums = NDArray[np.int64]


class Trials(NamedTuple):
    """What trials add up, and the room that they work in.

    The *counts* are by class and species, and then the catches. Each *split* pools them into a few variables.
    """

    classes: NDArray[np.uint8]  # by site
    variables: _Sums  # [count, split]: the variable that it adds to
    moments: _Sums  # [OWN or SHARED, split, variable, variable]; not symmetric, but right as quadratic forms
    drift: _Sums  # [split, variable]: the sum of its changes
    drawn: _Sums  # by stratum: the attempts ever drawn
    strides: _Sums  # by stratum: how many attempts a trial stands for
    waits: _Sums  # by stratum: the attempts until its next trial
    sites: NDArray[np.uint32]  # that one attempt may write
    before: Planes  # what they held
    changes: Planes  # that it made
    changed: _Sums  # which count each is to
    net: _Sums  # and its sum over the lanes


def new_trials(classes: NDArray[np.uint8], splits: NDArray[np.float64], species: int) -> Trials:
    """`splits[split, part, class]` says which part each class is in, with the catch as the last class."""
    variables = splits.argmax(axis=1).T[:, None] * species + np.arange(species)[:, None]
    size, most_changes = splits.shape[1] * species, (at.MOST_WRITTEN + 1) * species
    drawn, strides, waits = np.zeros((3, 2 * splits.shape[2]), np.int64)
    return Trials(
        classes=classes,
        variables=np.ascontiguousarray(variables.reshape(-1, len(splits)), np.int64),
        moments=np.zeros((2, len(splits), size, size), np.int64),
        drift=np.zeros((len(splits), size), np.int64),
        drawn=drawn,
        strides=strides,
        waits=waits,
        sites=np.empty(at.MOST_WRITTEN, np.uint32),
        before=np.empty((at.MOST_WRITTEN, species.bit_length(), PLANE), np.uint64),
        changes=np.empty(most_changes * _CHANGE, np.uint64),
        changed=np.empty(most_changes, np.int64),
        net=np.empty(most_changes, np.int64),
    )


@hot_kernel
def make_trials(state: LaneState, stocks: Stocks, targets: Targets, trials: Trials, count: int, most_draws: int) -> int:
    """Add about `count` trials to the sums, and return how many attempts they stand for.

    The first call makes none, but finds how common each stratum is.
    """
    classes, sites, strides, waits, weight = trials.classes, trials.sites, trials.strides, trials.waits, 0
    draws = _set_strides(trials.drawn, count, most_draws, strides)
    for stratum in range(len(waits)):
        waits[stratum] = (strides[stratum] + 1) // 2
    for _ in range(0, draws, BLOCK):
        draw_block(state, BLOCK, BLOCK)
        for k in range(BLOCK):
            written = written_sites(state, targets, k, sites)
            first, crosses = classes[sites[0]], False
            for end in range(1, 1 + state.addresses.partners):
                crosses |= sites[end] < len(classes) and classes[sites[end]] != first
            stratum = 0 if is_harvest_alone(state, k) else 2 * first + crosses
            trials.drawn[stratum] += 1
            waits[stratum] -= 1
            if not waits[stratum]:
                waits[stratum] = strides[stratum]
                weight += strides[stratum]
                _tally(trials, _try(state, stocks, trials, k, written), strides[stratum])
    return weight


@inline
def _set_strides(strata: _Sums, trials: int, most_draws: int, strides: _Sums) -> int:
    """Set how many of its attempts each stratum has for one trial. Returns how many attempts to draw."""
    drawn, present, rarest = 0, 0, np.iinfo(np.int64).max
    for count in strata:
        if count:
            drawn, present, rarest = drawn + count, present + 1, min(rarest, count)
    each = max(trials // max(present, 1), _FEWEST_PER_STRATUM)
    draws = max(min(each * drawn // rarest, most_draws), trials) if drawn else most_draws
    for stratum in range(len(strata)):
        strides[stratum] = max(draws * strata[stratum] // (drawn * each), 1) if drawn else 4 * (draws + BLOCK)
    return draws


@inline
def _try(state: LaneState, stocks: Stocks, trials: Trials, k: int, written: int) -> int:
    """Make and undo attempt `k`. List its changes, and return how many there are."""
    sites, before, changes, changed = trials.sites, trials.before, trials.changes, trials.changed
    grid, planes, found = state.grid, state.grid.shape[1], 0
    species = len(changed) // (at.MOST_WRITTEN + 1)
    for end in range(written):
        for bit in range(planes):
            store(before, (end * planes + bit) * PLANE, load_plane(grid, (sites[end] * planes + bit) * PLANE))
    try_attempt(state, stocks, int(sites[1 + state.addresses.partners]), k)
    for end in range(written):
        site = sites[end]
        for kind in range(species):
            had, has = holding(before, end, kind + 1), holding(grid, site, kind + 1)
            if any_lane(had ^ has):
                store(changes, found * _CHANGE + _GAINS, has & (had ^ -1))
                store(changes, found * _CHANGE + _LOSSES, had & (has ^ -1))
                changed[found] = (np.int64(trials.classes[site]) - 1) * species + kind
                found += 1
        # At once, so that a site which is listed twice counts once.
        for bit in range(planes):
            store(grid, (site * planes + bit) * PLANE, load_plane(before, (end * planes + bit) * PLANE))
    for which in range(len(stocks.states)):
        if stocks.states[which]:
            caught = load_plane(stocks.counters, which * at.STOCK_COUNTER + at.CATCHES + k * PLANE)
            store(changes, found * _CHANGE + _GAINS, caught)
            store(changes, found * _CHANGE + _LOSSES, plane(0))
            changed[found] = len(trials.variables) - species + stocks.prey[which] - 1
            found += 1
    return found


@inline
def _tally(trials: Trials, found: int, weight: int) -> None:
    changes, net = trials.changes, trials.net
    for a in range(found):
        gains, losses = load_plane(changes, a * _CHANGE + _GAINS), load_plane(changes, a * _CHANGE + _LOSSES)
        gained, lost, rows = count_lanes(gains), count_lanes(losses), trials.variables[trials.changed[a]]
        net[a] = gained - lost
        for split in range(len(rows)):
            trials.drift[split, rows[split]] += weight * net[a]
        for b in range(a + 1):
            up, down = load_plane(changes, b * _CHANGE + _GAINS), load_plane(changes, b * _CHANGE + _LOSSES)
            own, columns = 0, trials.variables[trials.changed[b]]
            if a == b:
                own = gained + lost
            elif any_lane((gains | losses) & (up | down)):
                own = count_lanes(gains & up | losses & down) - count_lanes(gains & down | losses & up)
            # On one side of the diagonal only, and so twice.
            times = weight if a == b else 2 * weight
            for split in range(len(rows)):
                trials.moments[OWN, split, rows[split], columns[split]] += times * own
                trials.moments[SHARED, split, rows[split], columns[split]] += times * (net[a] * net[b] - own)
