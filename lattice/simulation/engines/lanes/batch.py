"""A batch of lanes: starting it, giving it rates, and keeping it going."""

import math
import weakref
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates
from lattice.simulation.engines.encoding import encode_geometry, initial_thresholds
from lattice.simulation.engines.lanes.correlation import CorrelationMonitor
from lattice.simulation.engines.lanes.memory import (
    counting_code,
    draw_shifts,
    new_memory,
    read_states,
    write_individuals,
    write_states,
)
from lattice.simulation.engines.lanes.rules import LaneRules
from lattice.simulation.engines.protocol import SITES_PER_PAUSE, Arrays, new_records
from lattice_kernels.compiling import without_dispatch
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.advance import advance
from lattice_kernels.lanes.circuits.linking import attempt_code
from lattice_kernels.lanes.grid import copy_lanes, scatter
from lattice_kernels.lanes.harvest import OFFSETS
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import slice_numbers
from lattice_kernels.lanes.state import Activity
from lattice_kernels.randomness import new_stream
from lattice_kernels.timing import Records
from lattice_kernels.vectors import aligned_zeros

_COPIED_PLANES = 256  # at a time


class LanesEngine:
    width = LANES

    def __init__(self, model: LatticeModel) -> None:
        self.model, self.rules = model, LaneRules(model)
        self.geometry = encode_geometry(model.habitat, bool(model.harvests))
        # Without harvests and with them: both now, so that no rate ever waits for a compiler.
        structures = self.rules.structure._replace(harvests=()), self.rules.structure
        self.circuits = [attempt_code(structure) for structure in structures]
        counting_code(len(model.species))
        self.no_records = new_records(model, np.array([math.inf]), LANES)

    def batch(self, rng: np.random.Generator, estimates: bool = True) -> "LanesBatch":
        """A new batch. Without `estimates`, it neither estimates nor limits the correlation between its lanes."""
        return LanesBatch(self, rng, estimates)


class LanesBatch:
    def __init__(self, engine: LanesEngine, rng: np.random.Generator, estimates: bool) -> None:
        self.engine, self.rng, self._estimates = engine, rng, estimates
        self.memory = new_memory(engine.model, engine.rules, engine.geometry, new_stream(rng))
        self.state, self._clock = self.memory.state, self.memory.state.clock
        # Through a weak reference, or the batch's grid would wait for the garbage collector.
        plan = partial(LanesBatch.plan, weakref.proxy(self))
        self.monitor = CorrelationMonitor(engine.model, self.memory, engine.geometry.classes, plan)
        self._advance = advance
        self._shifts = np.zeros((LANES, 2), np.int64)
        self._rates: Rates | None = None
        acceptance, rules = self.memory.acceptance, slice(engine.rules.first_tables[-1])
        self._rule_tables = acceptance.rates[:, rules], acceptance.highest[:, rules]
        self._acting: list[bool] = []  # which of those have a rate above 0
        self._can_catch: list[bool] | None = None  # by harvest

    @property
    def now(self) -> float:
        return float(self._clock.now)

    def populate(self, initial: NDArray[np.float64]) -> Iterator[None]:
        model, grid, classes = self.engine.model, self.state.grid, self.engine.geometry.classes
        if model.start_map is None:
            counted = model.counted_start
            densities = counted.background(initial) if counted else initial
            thresholds = np.rint(initial_thresholds(densities).T * 2**31).astype(np.uint32)
            planes = slice_numbers(np.broadcast_to(thresholds, (len(thresholds), LANES)), 32)
            room = np.empty(32 * PLANE, np.uint64)
            for start in range(0, len(classes), SITES_PER_PAUSE):
                scatter(grid[start:], classes[start : start + SITES_PER_PAUSE], planes, self.state.stream, room)
                yield
            if counted:
                if len(counted.placed.sites):
                    self._shifts = draw_shifts(model.habitat, self.rng)
                yield from write_individuals(grid, counted, self._shifts, self.rng)
        else:
            self._shifts = draw_shifts(model.habitat, self.rng)
            yield from write_states(grid, model.start_map, self._shifts)
        advance(*self.memory, self.engine.no_records, 0, 0.0, False)
        self._advance = without_dispatch(advance)

    def set_rates(self, rates: Rates) -> None:
        """It does little for what is unchanged, as it may run for each of many short periods."""
        old, self._rates, clock = self._rates, rates, self._clock
        if old is None or rates.rules is not old.rules:
            self._set_rules(rates)
        if old is None or rates.effort is not old.effort:
            self._set_efforts(rates)
        if old is None or rates.quota is not old.quota or rates.effort is not old.effort:
            self._set_quotas(rates)
        clock.residual_row_bits = at.RESIDUAL_ROW_BITS * (len(rates.rules) > 1 or self._has_own_efforts)
        clock.residuals_rate = 0
        if int(clock.activity) == Activity.FROZEN:
            clock.activity = Activity.UNKNOWN
        if self._estimates:
            self.monitor.notice_rates(self._rules_pace + self._efforts_pace, any(self._can_catch or ()))

    def _set_rules(self, rates: Rates) -> None:
        encoder, (by_lane, highest) = self.engine.rules.encoder, self._rule_tables
        np.maximum.reduce(encoder.reaction_rates(rates, out=by_lane), axis=2, out=highest)
        listed = highest.ravel().tolist()
        self._rules_pace = math.fsum(listed)
        if (acting := list(map(bool, listed))) != self._acting:  # seldom, as most rates never reach 0
            self.memory.counter.reacts_with[:], self._acting = encoder.reacts_with(highest), acting

    def _set_efforts(self, rates: Rates) -> None:
        """Under a quota, the plan replaces the rates in the acceptance tables by a bound that follows the stock."""
        _, acceptance, stocks, _, _ = self.memory
        effort, harvests = self.engine.rules.encoder.effort(rates), slice(acceptance.first_tables[-1], None)
        stocks.effort[...] = acceptance.rates[:, harvests] = effort
        acceptance.highest[:, harvests] = highest = effort.max(axis=2)
        self._efforts_pace = math.fsum(highest[:, ~stocks.has_quota].ravel().tolist())
        self._has_effort = effort.any(axis=0)
        self._has_own_efforts = len(rates.effort) > 1 and not stocks.has_quota.all()

    def _set_quotas(self, rates: Rates) -> None:
        """And choose the circuits for the harvests that can catch anything."""
        state, _, stocks, targets, _ = self.memory
        stocks.quota[...] = quota = self.engine.rules.encoder.quota(rates)
        stocks.effort_bound.fill(-1)
        can_catch = np.logical_or.reduce(np.logical_and(self._has_effort, quota), axis=1).tolist()
        if can_catch == self._can_catch:
            return
        self._can_catch, states = can_catch, stocks.prey * np.array(can_catch, bool)
        if not np.array_equal(states, stocks.states):
            stocks.states[:] = stocks.counters[:, at.IS_ACTIVE] = states
            stocks.has_acted[states > 0] = True
            targets.sizes.listed = targets.sizes.slots = 0
            self._start_counters()
        table = state.addresses
        table.draw_code, *table.attempt_codes[:] = self.engine.circuits[any(can_catch)]

    def plan(self) -> None:
        """Fill the tables for the rates in force, without moving on."""
        self._advance(*self.memory, self.engine.no_records, 0, 0.0, True)

    def advance(self, records: Records, reached: int, until: float) -> int:
        clock = self._clock
        if self._estimates:
            until = min(until, self.monitor.next_stop(records.times))
        step, reached = -1.0, self._advance(*self.memory, records, reached, float(until), False)
        while made := clock.interrupted_after:
            # The rate changed within a step. Of n uniform times, the m-th is Beta(m, n - m + 1), and each lane starts
            # afresh from there.
            if step != clock.step_end:
                step, time_left = clock.step_end, np.full(LANES, clock.step_end - clock.now)
            unmade = self.state.attempts - made
            time_left *= self.rng.beta(np.maximum(unmade, 0) + 1, made) * (unmade >= 0)
            self.state.attempts[:], clock.interrupted_after = self.rng.poisson(clock.attempt_rate * time_left), 0
            reached = self._advance(*self.memory, records, reached, step, False)
        return reached

    def copy_lanes(self, parents: NDArray[np.int64]) -> None:
        """Make each lane a copy of its parent, which must be its own parent. Rates and records are left as they are."""
        _, _, stocks, _, counter = self.memory
        copy_lanes(self.state.grid.reshape(-1, PLANE), counter.counts.reshape(-1, LANES), parents, self._copy_room)
        self._shifts = self._shifts.take(parents, axis=0)
        if len(stocks.prey):
            stocks.caught[...] = stocks.caught[:, parents]
            if stocks.states[stocks.has_quota].any():
                self._start_counters()

    @cached_property
    def _copy_room(self) -> NDArray[np.uint64]:
        return aligned_zeros((PLANE, _COPIED_PLANES), np.uint64)

    def counts(self) -> NDArray[np.int32]:
        return self.memory.counter.counts

    def states(self, replicas: range) -> NDArray[np.uint8]:
        return read_states(self.state.grid, self.engine.model.habitat.shape, self._shifts, replicas)

    def correlation(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.monitor.correlation(times)

    def save(self) -> Arrays:
        return {**self.memory.save(), "shifts": self._shifts, **self.monitor.save()}

    def restore(self, saved: Arrays, rates: Rates) -> None:
        self.memory.restore(saved)
        self.set_rates(rates)
        self._shifts = saved["shifts"]
        self.monitor.restore(saved)

    def _start_counters(self) -> None:
        """Follow the stocks from the latest count, with each offset in the middle of its range if it can be."""
        _, _, stocks, _, counter = self.memory
        stock = counter.counts[counter.is_fished].sum(axis=0)[stocks.prey - 1]
        offsets = np.minimum(stock, OFFSETS // 2)
        stocks.base[...], stocks.effort_bound[:] = stock - offsets, -1
        planes = slice_numbers(offsets, at.OFFSET_BITS)[:, ::-1]
        stocks.counters[:, at.OFFSET : at.CATCHES] = planes.reshape(len(stock), -1)
