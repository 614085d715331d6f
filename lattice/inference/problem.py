"""A census and its unknowns: what a point of the unit cube means, and what is measured of the runs there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice.inference.arrays import Array
from lattice.inference.census import Census
from lattice.inference.estimates import Chance, Trials, exact, synthetic
from lattice.inference.observation import Observations, predict, run_times
from lattice.inference.ranges import Ranges
from lattice.inference.tasks import Bench
from lattice.simulation.work import Arrays

# An index's scale may lie so many powers of e from the one that suits its run best: no limit in practice.
_OFFSET_REACH = 4


@dataclass(frozen=True, eq=False)
class Problem:
    """A point holds the varied settings, then each column's spread, then each index's offset."""

    census: Census
    ranges: Ranges
    spread: tuple[float, float]

    @cached_property
    def observed(self) -> Observations:
        return Observations(self.census)

    @property
    def dimensions(self) -> int:
        return len(self.ranges.names) + len(self.census.columns) + len(self.observed.indices)

    def parts(self, points: Array) -> tuple[Array, Array, Array]:
        """The settings, still in the unit cube; the spreads; and the offsets."""
        settings, spreads, offsets = np.hsplit(points, np.cumsum([len(self.ranges.names), len(self.census.columns)]))
        low, high = self.spread
        return settings, low + spreads * (high - low), (2 * offsets - 1) * _OFFSET_REACH

    def revealed(self, hidden: Array) -> tuple[Array, Array]:
        """From the hidden values of `Trials`: each column's scale, and the densities at the last row."""
        index_scales, densities = np.hsplit(np.exp(hidden), [len(self.observed.indices)])
        scales = np.ones((len(hidden), len(self.census.columns)))
        scales[:, self.observed.indices] = index_scales
        return scales, densities

    def score(self, runs: int, chance: Chance | None, points: Array, bench: Bench) -> Arrays:
        """A `Measure`: the likelihood from `runs` at each point, which is synthetic if `chance` is given."""
        arguments = self._trials(runs, points, bench), self.observed, self.parts(points)[1], bench.random
        log_likelihood, hidden = synthetic(*arguments, chance) if chance else exact(*arguments)
        return {"log_likelihood": np.where(np.isfinite(log_likelihood), log_likelihood, -np.inf), "hidden": hidden}

    def scatter(self, runs: int, points: Array, bench: Bench) -> Arrays:
        """A `Measure`: how `runs` at each point differ."""
        scatter, sizes = self._trials(runs, points, bench).scatter()
        return {"scatter": scatter[None], "sizes": sizes}

    def _trials(self, runs: int, points: Array, bench: Bench) -> Trials:
        census, (settings, spreads, offsets) = self.census, self.parts(points)
        times = run_times(census, census.times)
        made = bench.run(times, self.ranges.given(settings, runs))
        predicted = predict(census, made, census.times).reshape(len(points), runs, *census.values.shape)
        seen, zero, log_scales = self.observed.scaled(predicted, offsets[:, None])
        last = np.log(made.density[:, times.searchsorted(census.times[-1])].sum(axis=1))
        hidden = np.concatenate((log_scales, last.reshape(len(points), runs, -1)), axis=-1)
        log_weights = self.observed.of_zeros(zero, spreads[:, None])
        impossible = made.failed.reshape(-1, runs) | ~np.isfinite(seen.sum(axis=-1) + log_weights)
        seen[impossible], hidden[impossible], log_weights[impossible] = 0, 0, -np.inf
        return Trials(seen, log_weights, hidden)
