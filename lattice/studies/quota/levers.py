"""The parameters that set a harvest, directly or through other entries, and how far they can be raised."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.definition import EquationModel, LatticeModel, Model
from lattice.model.harvest_law import spare_catch
from lattice.model.language.expressions import Expression
from lattice.model.periods import Schedule
from lattice.model.rates import Rates
from lattice.model.rules import Rate

_VALUES = 2.0 ** np.arange(-10, 41)  # among which the ceiling is sought
_HIGHEST_EFFORT = 100  # times the sum of the rules' rates: the stock is gone at once
_ROOM = 64  # on a quota that is drawn or follows the stock, as it may come out far below its usual value
_MOST_PERIODS = 1000


def levers(model: Model) -> dict[str, list[int]]:
    """Each parameter that sets a harvest, with the species that it takes. In equations, any may."""
    if isinstance(model, EquationModel):
        setting = [(species, equation.names) for species, equation in enumerate(model.equations)]
    else:
        assert isinstance(model, LatticeModel)
        setting = [(h.state - 1, _names_in(h.quota) + _names_in(h.effort)) for h in model.harvests]
    found: dict[str, list[int]] = {}
    for species, names in setting:
        for name in parameters_behind(model, names):
            found.setdefault(name, []).append(species)
    return found


def parameters_behind(model: Model, names: Sequence[str]) -> list[str]:
    """The values under [parameters] on which `names` depend, in the order in which they are written."""
    timetable, zones, found = model.timetable, getattr(model, "zones", ()), {}
    # From the last to be worked out to the first. In its own entry, a name is what the next stage gives it.
    drawn = dict.fromkeys(column for samples in timetable.samples.values() for column in samples.columns)
    stages: list[Mapping[str, Expression | None]] = [
        getattr(model, "terms", {}),
        {**timetable.varying, **dict.fromkeys(timetable.series)},
        {**timetable.uncertain, **drawn},
    ]
    for chain in [[{}, *stages], *([zone.parameters, *stages] for zone in zones)]:
        waiting = [(name, 0) for name in reversed(names)]
        seen: set[tuple[str, int]] = set()
        while waiting:
            name, stage = waiting.pop()
            if (name, stage) in seen:
                continue
            seen.add((name, stage))
            if name in timetable.remembered:
                waiting += [(timetable.remembered[name], stage), (timetable.remembered[name], stage + 1)]
            elif stage == len(chain):
                found[name] = name in model.declared_parameters
            elif name not in chain[stage]:
                waiting.append((name, stage + 1))
                if stage == 0:  # a zone's parameter that is uncertain or varying has its setting's name
                    waiting += [(zone.prefix + name, 1) for zone in zones]
            elif entry := chain[stage][name]:
                waiting += [(read, stage + (read == name)) for read in entry.names][::-1]
    return [name for name, is_declared in found.items() if is_declared]


def ceiling_of(model: LatticeModel, parameters: Sequence[str], end: float) -> float:
    """A value of `parameters` past which the harvest can take no more, or as good as none."""
    habitat, timetable = model.habitat, model.timetable
    quotas, efforts = (
        np.array([bool({*parameters} & {*parameters_behind(model, _names_in(rate))}) for rate in rates])
        for rates in zip(*((harvest.quota, harvest.effort) for harvest in model.harvests), strict=True)
    )
    shares = np.array(habitat.class_sites) / habitat.sites
    stock = np.broadcast_to(shares[:, None], (len(_VALUES), len(shares), len(model.species)))  # each at its fullest
    schedule = Schedule(model, dict.fromkeys(parameters, _VALUES), at_means=True)
    course = schedule.course([min(end, _MOST_PERIODS * timetable.period)], range(len(_VALUES)), checked=0)
    ceilings, falls = [], False
    while not course.done:
        rates = course.advance(stock).rates
        assert rates is not None
        pressure, is_saturated = _pressure(rates, quotas, efforts, float(shares @ np.array(habitat.fished)))
        if pressure.max() > pressure[0]:
            ceilings.append(_VALUES[is_saturated.argmax() if is_saturated.any() else -1])
        falls |= pressure.min() < pressure[0]
    if falls and not ceilings:
        raise ModelError(
            f"the harvest falls as {' and '.join(parameters)} rises, so there is no largest safe value; choose a "
            "parameter that raises it, or sweep this one"
        )
    room = _ROOM if timetable and quotas.any() else 1
    return float(sorted(ceilings or [_VALUES[-1]])[len(ceilings) // 2] * room)


def _pressure(
    rates: Rates, quotas: NDArray[np.bool_], efforts: NDArray[np.bool_], fished: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """For each value, the sum of the `quotas` and `efforts` that are marked, and whether all are at their limits."""
    most, least = rates.effort.max(axis=1), np.where(rates.effort > 0, rates.effort, np.inf).min(axis=1)
    fast = _HIGHEST_EFFORT * rates.rules.sum(axis=2).max(axis=1, keepdims=True)
    at_limit = np.where(
        quotas,
        spare_catch(rates.quota, most, fished) <= 0,
        (most > 0) & (least >= np.where(fast, fast, _HIGHEST_EFFORT)),
    )
    pressure = rates.quota[:, quotas].sum(axis=1) + most[:, efforts].sum(axis=1)
    return np.broadcast_to(pressure, len(_VALUES)), np.asarray(at_limit[:, quotas | efforts].all(axis=1))


def _names_in(rate: Rate | None) -> tuple[str, ...]:
    return tuple(rate.expression.names) if rate else ()
