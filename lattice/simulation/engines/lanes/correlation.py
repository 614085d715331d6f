"""Measuring and limiting the correlation between lanes. `docs/methods/error-bars.md` derives the method.

Lanes that attempt the same bond tend to change together. Now and then a batch takes a *reading*:

1. Trial attempts show how fast the counts gain variance within a lane, and covariance between two lanes.
2. If the second is too large a share of the first, the batch *thins*: it makes more attempts, each less likely.
3. It keeps the lanes' counts, then and a little earlier, from which `correlation_history` follows the correlation.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.simulation.engines.encoding import Floats
from lattice.simulation.engines.lanes.correlation_history import (
    Reading,
    correlations,
    keep,
    reporting,
    splits_of,
)
from lattice.simulation.engines.lanes.memory import Memory
from lattice.simulation.engines.protocol import Arrays
from lattice_kernels.compiling import without_dispatch
from lattice_kernels.lanes.layout import LANES
from lattice_kernels.lanes.state import Activity
from lattice_kernels.lanes.trials import OWN, SHARED, make_trials, new_trials

# The design effects to which a batch thins the noise: of a count inside and outside a split, in all, and of the catch.
_MOST_EFFECTS = np.array([3.0, 3.0, 1.5, 3.0])
_LEAST_THINNING = 2.0  # thinning keeps the estimate reliable, but always costs more effective replicas than it saves
# Separate clocks cancel a drift that is the same on every bond, but such a drift soon makes lanes locally alike.
# That effect is of second order, so thinning in proportion to the drift forestalls it.
_THINNING_PER_DRIFT = 24.0
# On fewer sites even a spread is shared between lanes, since each site's attempts are. Thinning costs little there.
_FEWEST_SITES = 176

_TRIALS, _TRIALS_TO_CONFIRM = 128, 512
_FEWEST_EVENTS = 8  # are added to the noise, so that a handful cannot decide

# In attempts per site: the bounds on the time between readings, within which it grows with the batch's age; and how
# long before a reading the counts are also kept.
_SHORTEST_GAP, _LONGEST_GAP, _LONGEST_GAP_WITH_HARVEST = 0.8, 32.0, 16.0
_GAPS_FOR_THINNING_ALONE = 3  # times as long, in a batch that keeps no readings
_SHORTEST_GAP_IN_COLLAPSE = 2.0
_LAG = 1.5
_TINY = 1e-200


class CorrelationMonitor:
    """The readings of one batch. `plan` fills its tables for the rate of attempts that is then set.

    Attributes:
        keeps_readings: Turn it off before the start if `correlation` will not be asked for. Thinning goes on.
    """

    keeps_readings = True

    def __init__(
        self, model: LatticeModel, memory: Memory, classes: NDArray[np.uint8], plan: Callable[[], None]
    ) -> None:
        self._memory, self._clock, self._plan = memory, memory.state.clock, plan
        self._sites, self._splits = model.habitat.sites, splits_of(model.habitat)
        self._is_from_map = model.start_map is not None or model.counted_start is not None
        self._first_trials = _first_trials(model) if self._is_from_map else 0
        self._shape = self._splits.shape[2], len(model.species)  # of the counts
        self._sums = new_trials(classes, self._splits, len(model.species))
        self._make_trials = make_trials
        self._readings: list[Reading] = []
        self._earlier: tuple[float, float, NDArray[np.int64]] | None = None  # the first row of the next reading
        self._due, self._earlier_due, self._thinning = 0.0, 0.0, 1.0
        self._pace = self._pace_now = 0.0  # the total of the rates: at the last reading, and now

    def notice_rates(self, total: float, is_harvesting: bool) -> None:
        """Take a reading at once if the rates have moved far since the last.

        Their `total` leaves out those of quotas, which follow the stock.
        """
        self._pace_now = total + _TINY * is_harvesting
        if not self._pace / 2 <= self._pace_now <= 2 * self._pace:
            self._due = 0.0

    def next_stop(self, times: Floats) -> float:
        """When the batch must next stop, after doing what is due now. It prefers one of `times`."""
        now = float(self._clock.now)
        if int(self._clock.activity) == Activity.FROZEN:
            return math.inf
        if now >= self._due:
            self._schedule(now, self._sites / self._read(), times)
        elif now >= self._earlier_due:
            self._earlier, self._earlier_due = self._present(), math.inf
        return min(self._due, self._earlier_due)

    def correlation(self, times: Floats) -> Floats:
        """By time, group and species. The groups are the patches, any zones, the total and the catch."""
        self._read()
        return correlations(self._readings, self._splits, times)

    def save(self) -> Arrays:
        saved = {f"readings {name}": np.array([getattr(r, name) for r in self._readings]) for name in Reading._fields}
        time, attempts, counts = self._earlier or (math.nan, 0, np.zeros(0, np.int64))
        schedule = np.array([self._due, self._earlier_due, self._pace, self._thinning, time, attempts])
        return saved | {"next reading": schedule, "earlier counts": counts, "strata": self._sums.drawn}

    def restore(self, saved: Arrays) -> None:
        """Without readings in `saved`, they begin afresh, and the first stands for all the time before it."""
        if "next reading" in saved:
            self._due, self._earlier_due, self._pace, self._thinning, *earlier = saved["next reading"].tolist()
            self._earlier = None if math.isnan(earlier[0]) else (earlier[0], earlier[1], saved["earlier counts"])
            self._sums.drawn[:] = saved["strata"]
            self._readings = list(map(Reading, *(saved[f"readings {name}"] for name in Reading._fields)))

    def _present(self) -> tuple[float, float, NDArray[np.int64]]:
        _, _, stocks, _, counter = self._memory
        counts = np.zeros((*self._shape, LANES), np.int64)
        counts[:-1] = counter.counts
        for prey, caught in zip(stocks.prey.tolist(), stocks.caught, strict=True):
            counts[-1, prey - 1] = caught
        return float(self._clock.now), float(self._clock.attempted), counts

    def _schedule(self, now: float, sweep: float, times: Floats) -> None:
        """Set when the next reading is due. A `sweep` is the time for one attempt a site, without thinning."""
        longest = _LONGEST_GAP_WITH_HARVEST if any(self._memory.stocks.states.tolist()) else _LONGEST_GAP
        if self._thinning > 1:
            gap = min(max(now, _SHORTEST_GAP * sweep / 8), longest * sweep / 2)
        else:
            gap = min(max(2 * now, _SHORTEST_GAP * sweep), longest * sweep)
            gap *= 1 if self.keeps_readings else _GAPS_FOR_THINNING_ALONE
        gap = min(gap, max(self._time_to_collapse(), _SHORTEST_GAP_IN_COLLAPSE * sweep))
        self._due = _preferring(times, now + gap, now + 0.8 * gap, now + 1.5 * gap)
        if now < times[-1] < self._due:
            self._due = float(times[-1])
        lag, self._earlier_due = _LAG * sweep, math.inf
        if self.keeps_readings and self._due - now > 2.5 * lag:
            self._earlier_due = _preferring(times, self._due - lag, self._due - 1.5 * lag, self._due - lag / 2)

    def _time_to_collapse(self) -> float:
        """When a harvested stock would be gone, if it went on falling as since the last reading."""
        _, _, stocks, _, counter = self._memory
        prey = [state - 1 for state in stocks.states.tolist() if state]
        if len(self._readings) < 2 or not prey:
            return math.inf
        earlier, later = self._readings[-2:]
        old, new = (r.counts[1, :-1][counter.is_fished][:, prey].sum(axis=(0, 2)) for r in (earlier, later))
        falls = old > new
        return float((later.times[1] - earlier.times[1]) * (new[falls] / (old - new)[falls]).min(initial=math.inf))

    def _read(self) -> float:
        """Take a reading, and set the least rate of attempts that keeps the lanes apart. Returns the unthinned rate."""
        self._clock.thinned_rate = 0
        self._plan()
        rate, trials = float(self._clock.attempt_rate), _TRIALS
        if self._is_from_map:
            trials = max(trials * round(self._thinning), 0 if self._readings else self._first_trials)
        weight, needed = self._measure(trials)
        if self._thinning == 1 and _LEAST_THINNING <= needed < 2 * _LEAST_THINNING:  # few trials often err that much
            weight, needed = self._measure(max(trials, _TRIALS_TO_CONFIRM))

        # It falls only by steps, because the trials can miss a small patch of activity, such as a map may have.
        thinning = max(needed, self._thinning / (2 if self._is_from_map else 6), _FEWEST_SITES / self._sites)
        self._thinning, self._pace = thinning if thinning >= _LEAST_THINNING else 1, self._pace_now
        self._clock.thinned_rate = _coarse(self._thinning * rate) if self._thinning > 1 else 0
        if self.keeps_readings:
            present = self._present()
            times, attempts, counts = map(np.array, zip(self._earlier or present, present, strict=True))
            keep(self._readings, Reading(times, attempts, counts, *self._covariances(weight, rate)))
            self._earlier = None
        return _coarse(rate)

    def _measure(self, trials: int) -> tuple[int, float]:
        """Make so many trials. Returns how many attempts of single lanes they stand for, and the thinning needed."""
        (state, _, stocks, targets, _), sums = self._memory, self._sums
        sums.moments.fill(0)
        sums.drift.fill(0)
        most_draws, weight = max(min(self._sites // 4, 2**16), 8 * trials), 0
        while not weight:
            weight = LANES * self._make_trials(state, stocks, targets, sums, trials, most_draws)
            self._make_trials = without_dispatch(make_trials)
        # The sums are whole numbers, so that these products are exact, and the same on every CPU.
        report, squares, allowed = _limits(self._shape[1])
        own, shared = sums.moments.reshape(2, len(self._splits), -1) @ squares
        from_drift = np.square(sums.drift @ report) / weight
        # Each lane's own number of attempts cancels the part of the drift that is the same on every bond.
        needs = np.maximum((shared - (LANES - 1) * from_drift) / allowed, _THINNING_PER_DRIFT * from_drift)
        return weight, float((needs / (own + _FEWEST_EVENTS * weight / (trials * LANES))).max())

    def _covariances(self, weight: int, rate: float) -> tuple[Floats, Floats]:
        """The last two fields of a `Reading`, from the latest trials, which were made at that `rate` of attempts."""
        moments, drift = self._sums.moments / weight, self._sums.drift / weight
        shared = moments[SHARED] / (LANES - 1) - drift[:, :, None] * drift[:, None]
        return moments[OWN] * rate, shared * rate**2


@cache
def _limits(species: int) -> tuple[Floats, Floats, Floats]:
    """The matrices that take variables, and their flat products, to what is reported; and the excess allowed."""
    report = reporting(species).T
    return report, (report[:, None] * report).reshape(-1, report.shape[1]), np.repeat(_MOST_EFFECTS - 1, species)


def _first_trials(model: LatticeModel) -> int:
    """Enough to meet the rarest thing in a start: one infected animal, or the border between two blocks."""
    rarest = 1
    if (start := model.start_map) is not None:
        counts = [int(np.count_nonzero(start == state)) for state in range(len(model.species) + 1)]
        borders = int(np.count_nonzero(start[:, 1:] != start[:, :-1]) + np.count_nonzero(start[1:] != start[:-1]))
        rarest = min(count for count in (*counts, borders) if count)
    sites = model.habitat.sites
    return min(4 * sites, 2**20, _TRIALS_TO_CONFIRM * sites // rarest)


def _preferring(times: Floats, wanted: float, earliest: float, latest: float) -> float:
    """The first of `times` between those bounds, at which the batch stops anyway; or else the time that is `wanted`."""
    record = float(times[min(bisect_left(times, earliest), len(times) - 1)])
    return record if earliest <= record <= latest else wanted


def _coarse(value: float) -> float:
    """To two digits, so that rates repeat and their tables need not be filled again."""
    return float(f"{value:.2g}")
