"""A batch of lanes as a weighted ensemble, which settles into the quasi-stationary state and measures its loss.

At short intervals the lanes are resampled, so that the way to extinction has many lanes of little weight. The weight
that dies out is recorded, and the rest is scaled up again. `docs/extinction.md` gives the method and its sources.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import SolverError
from lattice.habitat.habitat import Habitat
from lattice.model.controller import Controller
from lattice.model.definition import LatticeModel
from lattice.model.forcing.periods import Periods
from lattice.model.rates import Rates
from lattice.simulation.engines.choice import event_rate
from lattice.simulation.engines.encoding import per_habitat
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.lanes.batch import LanesBatch
from lattice.simulation.engines.protocol import new_records
from lattice.simulation.importance import Guide, levels_of
from lattice.simulation.jobs import Arrays, Job, Report, StateStore
from lattice.simulation.simulators import LatticeSimulator
from lattice.simulation.stepping import BatchStepper
from lattice_kernels.lanes.layout import PLANE
from lattice_kernels.randomness import new_stream
from lattice_kernels.reach import count_reach
from lattice_kernels.resampling import Ensemble, resample

LANES = LanesEngine.width

# How far a lane should move between two resamplings, as root mean squares: in the logarithm of its importance, in
# levels of its count, and as a share of the spread of those levels, or a low count would recover before it was seen.
_IMPORTANCE_JUMP, _LEVEL_JUMP, _SHARE_OF_SPREAD = 0.7, 2.0, 0.45
_FIRST_INTERVAL, _LONGEST_INTERVAL = 0.25, 64.0  # in attempts per site
# Copies of one parent would meet the same few attempts, and mostly recover together. So a step is thinned to at least
# this many, which cost little beside the resampling.
_FEWEST_ATTEMPTS = 400
_STEPS_REMEMBERED = 500  # whose moves the next guide learns from
_STEPS_PER_TUNING = 20
BLOCK = 100  # steps; more than the ensemble remembers, in most models


class SplittingSimulator(LatticeSimulator):
    """Runs one batch for a burn-in, and then for two halves of `steps` resamplings each. Its outcome holds:

    - by half, the `time` that passed, the `hazard` (minus the logarithm of the weight that survived), and the
      mean `abundance[half, species]`;
    - the `distribution` of the `watched` species' count, from 0 to the highest that was seen;
    - the `interval` between resamplings;
    - what a `Learner` needs: the mean `occupancy` of each cell, and the last steps' `moves`.
    """

    def __init__(self, model: LatticeModel, watched: Sequence[int], burn_in: int, steps: int, guide: Guide) -> None:
        super().__init__(model, "lanes")
        self.watched, self.burn_in, self.steps, self.guide = tuple(watched), burn_in, steps, guide

    def __reduce__(self) -> tuple[object, ...]:
        return SplittingSimulator, (self.model, self.watched, self.burn_in, self.steps, self.guide)

    def identity(self, job: Job) -> tuple[object, ...]:
        return self.model, self.watched, self.burn_in, self.steps, *self.guide, job.seed, job.stream

    def prepare(self, announce: bool) -> None:
        super().prepare(announce)
        ensemble = _new_ensemble(self.model, self.watched, self.guide, np.random.default_rng(0))
        reach = count_reach(np.zeros((1, 1, PLANE), np.uint64), np.ones(1, np.int64), np.zeros((1, 1), np.uint32))
        resample(ensemble, np.zeros((1, 1, LANES), np.int32), reach, np.zeros((2, LANES), np.int32))

    def run(self, job: Job, replicas: range, report: Report, store: StateStore | None) -> Arrays:
        rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(*job.stream, replicas.start)))
        periods, engine = job.forcing.periods([math.inf], replicas, *job.draws), self._built_engine
        assert isinstance(engine, LanesEngine)
        batch = engine.batch(rng, estimates=False)
        for _ in batch.populate(periods.initial):
            report(0)
        per_step = LANES / (self.burn_in + 2 * self.steps)
        ensemble = _new_ensemble(self.model, self.watched, self.guide, rng)
        run = _WeightedRun(self.model, batch, periods, ensemble, lambda steps: report(steps * per_step))
        run.interval = self.guide.interval or run.interval
        for _ in range(self.burn_in // _STEPS_PER_TUNING):
            run.tune()
        halves = run.measure(self.steps), run.measure(self.steps)
        outcome = {name: np.array([half[name] for half in halves]) for name in ("time", "hazard", "abundance")}
        for name in ("distribution", "occupancy"):
            outcome[name] = np.trim_zeros((halves[0][name] + halves[1][name]) / 2, "b")
        return outcome | {"interval": np.array(run.interval), "moves": run.tally_moves(2 * self.steps)}


class _WeightedRun:
    def __init__(
        self, model: LatticeModel, batch: LanesBatch, periods: Periods, ensemble: Ensemble, report: Report
    ) -> None:
        self._batch, self._periods, self._report = batch, periods, report
        self._stepper = BatchStepper(batch, new_records(model, np.array([math.inf]), LANES), model.sites)
        self._controller, self._ensemble = Controller(self._stepper, periods), ensemble
        self._states, self._surroundings = np.flatnonzero(ensemble.is_watched) + 1, _surroundings(model.habitat)
        self._moves, self._taken = np.zeros((_STEPS_REMEMBERED, 2, LANES), np.int32), 0
        self._sweep = 1 / (event_rate(model) or 1)
        self.interval = _FIRST_INTERVAL * self._sweep
        self._has_own_forcing = bool(model.forcing)

    def tune(self) -> None:
        """Take some steps, and move the interval towards the longest in which lanes do not move too far."""
        self._take(_STEPS_PER_TUNING)
        moves = self._last_moves(min(_STEPS_PER_TUNING, self._taken - 1))  # the first step comes from no cell
        levels, log_importance = moves // (self._ensemble.levels[-1] + 1), self._ensemble.log_importance[moves]
        allowed = min(_LEVEL_JUMP, _SHARE_OF_SPREAD * levels[:, 1].std()) or _LEVEL_JUMP
        excess = max(_jump(levels) / allowed, _jump(log_importance) / _IMPORTANCE_JUMP)
        factor = 1 / min(max(excess, 0.5), 2)
        self.interval = float(f"{min(self.interval * factor, _LONGEST_INTERVAL * self._sweep):.2g}")

    def measure(self, steps: int) -> Arrays:
        """Take so many `steps`, which are whole blocks. Returns their time and hazard, and the means over them."""
        ensemble = self._ensemble
        ensemble.distribution[:] = ensemble.occupancy[:] = ensemble.abundance[:] = 0
        hazards = np.array([self._take(BLOCK) for _ in range(steps // BLOCK)])
        return {
            "time": np.array(steps * self.interval),
            # The surviving weight is unbiased, so its logarithm is too low by half its variance.
            "hazard": len(hazards) * (hazards.mean() - min(hazards.var(ddof=1), hazards.mean()) / 2),
            "distribution": ensemble.distribution / steps,
            "occupancy": ensemble.occupancy / steps,
            "abundance": ensemble.abundance / steps,
        }

    def tally_moves(self, steps: int) -> NDArray[np.int64]:
        """Over at most so many of the last `steps`, three rows: the cell left, the cell reached, and how many times."""
        moves, cells = self._last_moves(steps).astype(np.int64), len(self._ensemble.occupancy)
        pairs, times = np.unique(moves[:, 0] * cells + moves[:, 1], return_counts=True)
        return np.array([*np.divmod(pairs, cells), times])

    def _last_moves(self, steps: int) -> NDArray[np.int32]:
        return self._moves.take(range(self._taken - min(steps, _STEPS_REMEMBERED), self._taken), axis=0, mode="wrap")

    def _take(self, steps: int) -> float:
        """Run and resample so many times. Returns minus the logarithm of the share of the weight that survived."""
        batch, ensemble, start, hazard = self._batch, self._ensemble, self._batch.now, 0.0
        batch.state.clock.thinned_rate = _FEWEST_ATTEMPTS / self.interval
        for step in range(1, steps + 1):
            for _ in self._controller.steps(start + step * self.interval):
                self._report(0)
            reach = count_reach(batch.state.grid, self._states, self._surroundings)
            lost = resample(ensemble, batch.counts(), reach, self._moves[self._taken % _STEPS_REMEMBERED])
            self._taken += 1
            if lost >= 1:
                raise SolverError(
                    f"all {LANES} replicas lost the species at once, by time {batch.now:.3g}; start with more of it"
                )
            hazard -= math.log1p(-lost)
            batch.copy_lanes(ensemble.parents)
            if self._has_own_forcing:
                self._copy_forcing()
        self._report(steps)
        return hazard

    def _copy_forcing(self) -> None:
        """A copy has its parent's rates until the period ends, and its memory. Its later draws are its own."""
        parents, periods, rates = self._ensemble.parents, self._periods, self._stepper.rates
        assert rates is not None
        periods.memory = {name: kept[parents] if np.size(kept) > 1 else kept for name, kept in periods.memory.items()}
        if any(len(field) > 1 for field in rates):
            self._stepper.rates = Rates(*(field[parents] if len(field) > 1 else field for field in rates))
            self._batch.set_rates(self._stepper.rates)


def _jump(values: NDArray[np.number[Any]]) -> float:
    """The root mean square of the change in `values[step, before or after, lane]`."""
    return math.sqrt(np.mean(np.square(values[:, 1] - values[:, 0])))


@per_habitat
def _surroundings(habitat: Habitat) -> NDArray[np.uint32]:
    """For each habitat site, itself and those of its neighbours that touch it. Past an edge it stands in for them."""
    sites = np.arange(habitat.classes.size).reshape(habitat.shape)
    steps = [(0, 0), *((down, right) for down, right in habitat.range.offsets if max(abs(down), abs(right)) == 1)]
    seen = np.stack([habitat.shifted(sites, step, -1) for step in steps], axis=-1)
    return np.where(seen < 0, sites[..., None], seen)[habitat.classes > 0].astype(np.uint32)


def _new_ensemble(model: LatticeModel, watched: Sequence[int], guide: Guide, rng: np.random.Generator) -> Ensemble:
    return Ensemble(
        weights=np.full(LANES, 1 / LANES),
        cells=np.zeros(LANES, np.int64),
        parents=np.arange(LANES, dtype=np.int64),
        stream=new_stream(rng),
        is_watched=np.isin(range(len(model.species)), watched),
        levels=levels_of(model.sites),
        log_importance=guide.log_importance,
        is_even=not guide.is_learned,
        distribution=np.zeros(model.sites + 1),
        occupancy=np.zeros(len(guide.log_importance)),
        abundance=np.zeros(len(model.species)),
    )
