"""Equations taken through a model's periods, with each draw at its mean."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lattice.meanfield.closures.closure import Closure
from lattice.meanfield.equations import EquationSystem
from lattice.meanfield.integration.closures import History, integrate_closure
from lattice.meanfield.integration.trajectory import integrate_equations
from lattice.meanfield.system import Array
from lattice.model.definition import Model
from lattice.model.periods import Period, Schedule


class _Stretch(NamedTuple):
    """One period, or several in which nothing changes."""

    period: Period
    records: slice  # those after its start, up to its end
    stops: Array  # their times from its start, ending with its length


class MeanCourse:
    """One pass through the periods of `model`, recorded at the rising `times`.

    Attributes:
        names: The entries of [uncertain] and [varying].
        parameter_value: Their values in force from each time, by time and name. The pass fills them in.
    """

    def __init__(self, model: Model, times: Array) -> None:
        self._schedule, self._times = Schedule(model, at_means=True), times
        self._schedule.check(times[-1])
        self._course = self._schedule.course(times)
        self.names, self.parameter_value = self._schedule.names, self._course.parameter_value[0]

    def follow_closure(self, closure: Closure) -> History:
        """As `integrate_closure`."""
        self._state, caught = closure.starts(self._course.initial[0]), np.zeros(len(closure.quotas))
        states, catches = np.tile(self._state, (len(self._times), 1)), np.tile(caught, (len(self._times), 1))
        shortfall = np.full(len(caught), np.nan)
        for period, records, stops in self._stretches(closure.class_density):
            assert period.rates is not None
            part = integrate_closure(closure.with_rates(period.rates).starting_from(self._state), stops, period.start)
            count = records.stop - records.start
            states[records], catches[records] = part.states[:count], caught + part.catches[:count]
            self._state, caught = part.states[-1], caught + part.catches[-1]
            shortfall = np.fmin(shortfall, period.start + part.shortfall)
        return History(states, catches, shortfall)

    def follow_equations(self, system: EquationSystem) -> tuple[Array, float]:
        """As `integrate_equations`."""
        self._state = self._course.initial[0]
        states = np.where(self._times[:, None] > 0, np.nan, self._state)
        for period, records, stops in self._stretches(system.density):
            values = {name: np.asarray(value).item() for name, value in period.values.items()}
            part, collapse = integrate_equations(system.with_parameters(values), stops, self._state, period.start)
            states[records], self._state = part[: records.stop - records.start], part[-1]
            if not np.isnan(collapse):
                return states, period.start + collapse
        return states, np.nan

    def _stretches(self, stock: Callable[[Array], Array]) -> Iterator[_Stretch]:
        for period in self._periods(stock):
            if period.start == period.end > 0:  # it begins as the run ends
                continue
            records = slice(*np.searchsorted(self._times, (period.start, period.end), side="right"))
            yield _Stretch(period, records, np.union1d(self._times[records], period.end) - period.start)

    def _periods(self, stock: Callable[[Array], Array]) -> Iterator[Period]:
        course = self._course
        if self._schedule.needs_stock:
            while not course.done:
                yield course.advance(stock(self._state)[None])
            return
        # Weather at its mean often stays the same, and each restart of the solver costs some fifty steps.
        merged = [course.advance()]
        while not course.done:
            period = course.advance()
            if _settings(period) == _settings(merged[-1]):
                period = merged.pop()._replace(end=period.end)
            merged.append(period)
        yield from merged


def _settings(period: Period) -> bytes:
    return b"".join(np.asarray(part).tobytes() for part in period.rates or period.values.values())
