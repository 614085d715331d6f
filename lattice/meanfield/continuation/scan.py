"""One setting, the range over which it varies, and the equations along that range."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from lattice.core.arguments import finite
from lattice.core.errors import ModelError, quoted, suggest
from lattice.meanfield.building import build_system
from lattice.meanfield.closures.closure import RESERVE_SHARE
from lattice.meanfield.equations import RAMP_ADVICE, EquationSystem
from lattice.meanfield.equilibria.conservation import holding_totals
from lattice.meanfield.system import Array, System
from lattice.model.definition import EquationModel, LatticeModel, Model
from lattice.model.language.formulas.building import formulas

# Where in the range equilibria are searched for. The figures are not round, because models tend to be
# degenerate at round values.
_EVEN = (0.000137, 0.0113, 0.0871, 0.2113, 0.3391, 0.4673, 0.5927, 0.7211, 0.8537, 0.999863)


@dataclass(frozen=True)
class Scan:
    """`system` with `setting` anywhere from `low` to `high`."""

    system: System
    setting: str
    low: float
    high: float

    def at(self, value: float) -> System:
        """The equations at one value."""
        return self._at(value)

    @cached_property
    def total_slopes(self) -> Array:
        """The derivative of the pools' totals by the setting. Only the reserve's share moves them."""
        slopes: Array = (self.at(self.high).totals - self.at(self.low).totals) / (self.high - self.low)
        return slopes

    @cached_property
    def _at(self) -> Callable[[float], System]:
        return lru_cache(maxsize=8)(partial(self.system.at, self.setting))

    def unit(self, value: float) -> float:
        """What counts as a large change near `value`. It shrinks at the foot of a range of many decades."""
        width = self.high - self.low
        return min(width, 8 * abs(value)) if self.low * self.high > 0 else width

    def inward(self, value: float, share: float) -> float:
        """A change of `share` units from `value`, towards the middle of the range."""
        return share * self.unit(value) * (1 if 2 * value < self.low + self.high else -1)

    def samples(self) -> Array:
        """Values spread over the range, and over its decades if it has many."""
        even, by_decade = (_EVEN, _EVEN[:-1:2]) if self.system.searchable else (_EVEN[1::4], _EVEN[3:4])
        values: Array = self.low + (self.high - self.low) * np.array(even)
        if self.low > 0 and self.high > 100 * self.low:
            values = np.append(values, self.low * (self.high / self.low) ** np.array(by_decade))
        return values


def build_scan(model: Model, closure: str, setting: str, bounds: tuple[float, float]) -> Scan:
    """Check what a user asked to vary."""
    name = str(setting).strip().removeprefix("parameters.")
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ModelError(f"the range of {name} = {quoted(bounds)} must be two numbers, low and high") from None
    low, high = finite(name, low), finite(name, high)
    if not low < high:
        raise ModelError(f"the range of {name} = {low:g}:{high:g} must rise; give the lower end first")
    if name == RESERVE_SHARE and isinstance(model, LatticeModel):
        if closure != "mean-field" or low < 0 or high > 1:
            raise ModelError(
                f"{name} = {low:g}:{high:g} can vary only from 0 to 1, and under mean-field, as the other "
                "closures depend on the reserve's shape; use `lattice sweep` for those"
            )
        return Scan(build_system(model.replace({name: 0.5}), closure), name, low, high)
    in_zone = re.fullmatch(r"zones\.[^.]+\.parameters\.[^.]+", name)
    if name not in model.parameters and not in_zone:
        advice = "write it in terms of a parameter" if "." in name else suggest(name, model.parameters)
        raise ModelError(f"cannot vary {quoted(name)}, which is not a parameter of {model.name}; {advice}")
    for end in (low, high):
        model.replace({name: end})  # refuses a rate that would be negative
    # Which species can give rise to which is read at a value where no rate happens to be 0.
    system = build_system(model, closure).at(name, low + _EVEN[5] * (high - low))
    if jump := _jump(model, name):
        raise ModelError(
            f"{jump} has a comparison, floor or mod that depends on {name} or a species, and no branch can be followed "
            f"across such a jump; {RAMP_ADVICE}"
        )
    variants = [system.at(name, low + share * (high - low)) for share in _EVEN[::3]]
    return Scan(holding_totals(system, variants), name, low, high)


def _jump(model: Model, name: str) -> str | None:
    """A setting whose value jumps as `name` or a species changes."""
    if isinstance(model, EquationModel):
        return EquationSystem(model).jump_reading((name, *model.species))
    assert isinstance(model, LatticeModel)
    rates = tuple((str(number), place.rate.expression) for number, place in enumerate(model.places))
    jumps = formulas((), tuple(model.parameters), rates, (), 0.0).jumps
    return "a rate" if any(name.rpartition(".")[2] in reads for _, reads in jumps) else None
