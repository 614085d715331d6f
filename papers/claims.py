"""Claims, and the verdicts that follow from computed values."""

from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from typing import NamedTuple

from papers.reading import Reading
from papers.tables import Table

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"

# The papers' numbers are mostly descriptions of plots, so one margin serves for all of them.
_MARGIN = 0.2


class Finding:
    """What was computed, and whether each part of a claim agrees with it."""

    def __init__(self, computed: str, part: bool, *parts: bool) -> None:
        agreed = [part, *parts]
        self.computed = computed
        self.verdict = HOLDS if all(agreed) else IN_PART if any(agreed) else FAILS


Check = Callable[[Reading], Finding]


class Claim(NamedTuple):
    says: str
    check: Check
    under: tuple[str, ...]

    def judge(self, readings: Mapping[str, Reading]) -> list[str]:
        """A row of the table. The first reading gives the verdict, and any that differs is named after it."""
        findings = {name: self.check(readings[name]) for name in self.under}
        first = findings[self.under[0]]
        if len(findings) == 1:
            return [self.says, first.computed, first.verdict]
        alike = groupby(findings, lambda name: findings[name].computed)
        computed = ". ".join(f"*{', '.join(names)}*: {text}" for text, names in alike)
        others = [f"{one.verdict} under *{name}*" for name, one in findings.items() if one.verdict != first.verdict]
        return [self.says, computed, "; ".join([first.verdict, *others])]


class Claims(list[Claim]):
    """A paper's claims, in order. Declaring one computes nothing."""

    def __init__(self, main: str) -> None:
        super().__init__()
        self._main = main

    def says(self, text: str, *also: str) -> Callable[[Check], Check]:
        """Declare a claim, to be checked under the main reading and `also` under others."""

        def declare(check: Check) -> Check:
            self.append(Claim(text, check, (self._main, *also)))
            return check

        return declare

    def table(self, readings: Mapping[str, Reading], name: str = "claims") -> Table:
        return Table(name, ["Paper says", "Computed", "Verdict"], [claim.judge(readings) for claim in self])


def about(value: float, stated: float) -> bool:
    return abs(value - stated) <= _MARGIN * abs(stated)


def rising(values: Iterable[float]) -> bool:
    values = list(values)
    return values == sorted(set(values))


def falling(values: Iterable[float]) -> bool:
    return rising(-value for value in values)


def listed(values: Iterable[complex], digits: int = 4) -> str:
    """Numbers as text, with a real one written as such."""
    return ", ".join(
        f"{value.real:.{digits}g}" + (f"{value.imag:+.{digits}g}i" if value.imag else "") for value in values
    )
