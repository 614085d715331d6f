"""One line of the validation table."""

from typing import NamedTuple

import numpy as np

import lattice

# An estimate agrees if it is within this many standard errors: a 1% false alarm over 40 rows.
SIGMAS = 3.7


class Row(NamedTuple):
    check: str
    expected: float
    found: float
    error: float  # one standard error of the difference
    allowance: float = 0.0  # for a finite size or time, stated in the check's docstring

    @property
    def agrees(self) -> bool:
        return abs(self.found - self.expected) <= SIGMAS * self.error + self.allowance


def mean_row(check: str, expected: float, values) -> Row:
    summary = lattice.summarize(values)
    return Row(check, expected, float(summary["mean"]), float(summary.stderr))


def jackknife(estimate, groups: list) -> tuple[float, float]:
    """An estimate from independent `groups`, and its standard error. `estimate` takes the groups' mean."""
    stacked = np.array(groups)
    leaving_out = [estimate(np.delete(stacked, index, axis=0).mean(axis=0)) for index in range(len(groups))]
    return estimate(stacked.mean(axis=0)), float(np.std(leaving_out) * np.sqrt(len(groups) - 1))
