"""Periods: a run is a sequence of them. Within one, every rate is constant; between two, rates change."""

from lattice.model.periods.constant import constant_model
from lattice.model.periods.course import Course, Period
from lattice.model.periods.schedule import Schedule

__all__ = ["Course", "Period", "Schedule", "constant_model"]
