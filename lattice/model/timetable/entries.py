"""A model's entries that differ between replicas or periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError, quoted
from lattice.model.language.expressions import Call, Expression
from lattice.model.tables.embedded import Samples
from lattice.model.timetable.clock import Clock
from lattice.model.timetable.draws import DRAWS

TIME = "time"


class Steps(NamedTuple):
    """A series in the model's time. Each value holds until the next, and the last for ever."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]

    def at(self, times: Any) -> Any:
        """The values in force at `times`, which must not precede the first."""
        return self.values[self.times.searchsorted(times, "right") - 1]


@dataclass(frozen=True)
class Timetable:
    """A model's entries that differ between replicas or periods. It is false if there are none.

    Attributes:
        names: The settings that they give, in the order of the file.
        uncertain: The expressions of [uncertain], each after those that it reads; `varying` is likewise.
        samples: The tables of [uncertain], by their keys.
        series: The series of [varying].
        stock: The names by which `varying` reads densities.
        reads_time: Whether `varying` reads the clock, and not a user's own name `time`.
    """

    clock: Clock = field(default_factory=Clock)
    names: tuple[str, ...] = ()
    uncertain: Mapping[str, Expression] = field(default_factory=dict)
    samples: Mapping[str, Samples] = field(default_factory=dict)
    varying: Mapping[str, Expression] = field(default_factory=dict)
    series: Mapping[str, Steps] = field(default_factory=dict)
    stock: tuple[str, ...] = ()
    reads_time: bool = False

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def period(self) -> float:
        """How long every rate stays constant."""
        return self.clock.period

    @property
    def remembered(self) -> dict[str, str]:
        """Each `previous(x)` that is read, with its x."""
        names = (name for entry in self.varying.values() for name in entry.names)
        return {name: name[len("previous(") : -1] for name in names if name.startswith("previous(")}

    @property
    def changes(self) -> bool:
        """Whether anything can differ from one period to the next."""
        draws = any(entry.calls for entry in self.varying.values())
        return bool(draws or self.series or self.stock or self.reads_time or self.remembered)

    @property
    def is_random(self) -> bool:
        """Whether anything is drawn."""
        return bool(self.samples) or any(entry.calls for entry in (*self.uncertain.values(), *self.varying.values()))

    def means_before_periods(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """`parameters` after [uncertain], with each draw at its mean."""
        values = dict(parameters)
        for samples in self.samples.values():
            values |= zip(samples.columns, samples.rows.mean(axis=0).tolist(), strict=True)
        return _at_means("uncertain", self.uncertain, values)

    def first_means(self, drawn: Mapping[str, float], stock: Mapping[str, float]) -> dict[str, float]:
        """The values in the first period, with each draw at its mean, from those `drawn` before it."""
        values = {**({TIME: 0.0} if self.reads_time else {}), **stock, **drawn}
        values |= {name: values.get(source, 0.0) for name, source in self.remembered.items()}
        values |= {name: float(steps.at(0)) for name, steps in self.series.items()}
        return _at_means("varying", self.varying, values)


def _at_means(table: str, entries: Mapping[str, Expression], values: dict[str, float]) -> dict[str, float]:
    def mean(call: Call, *arguments: Any) -> Any:
        draw = DRAWS[call.name]
        if np.isfinite(arguments).all() and not draw.is_valid(*arguments[draw.reads]):
            given = ", ".join(f"{float(argument):.6g}" for argument in arguments)
            raise ModelError(f"{table}.{key} = {quoted(entry.text)} calls {call.name}({given}); {draw.requirement}")
        return draw.mean(*arguments)

    for key, entry in entries.items():
        values[key] = float(entry.evaluate(values, mean))
    return values
