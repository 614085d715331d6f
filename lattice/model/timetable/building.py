"""Checking [uncertain], [varying] and [clock] against the rest of a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lattice.core.caution import caution
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.language.expressions import Expression, parse_expression
from lattice.model.ordering import in_order_of_use
from lattice.model.tables.embedded import Samples, Series
from lattice.model.timetable.clock import Clock, spell_time
from lattice.model.timetable.draws import DRAWS
from lattice.model.timetable.entries import TIME, Steps, Timetable

_SIGNATURES = {name: draw.arguments for name, draw in DRAWS.items()}
# Of a period, or of the shortest step of a series. It forgives months written as 1961.167.
_ROUNDING = 0.01


def build_timetable(document: Mapping[str, Any], stock_names: Collection[str]) -> Timetable:
    """The timetable of `document`, whose [varying] may read the densities `stock_names`."""
    uncertain, varying = document.get("uncertain", {}), document.get("varying", {})
    parameters = list(document.get("parameters", {}))
    series = {key: entry for key, entry in varying.items() if isinstance(entry, Series)}
    clock = _with_origin(Clock(**document.get("clock", {})), series)
    if not uncertain and not varying:
        return Timetable(clock)

    drawn = [name for key, entry in uncertain.items() for name in getattr(entry, "columns", [key])]
    for table, names in (("uncertain", drawn), ("varying", list(varying))):
        for name in names:
            _check_key(table, name, names, document)
    before = dict.fromkeys([*parameters, *(name for name in drawn if "." not in name)])
    own = [*before, *(name for name in varying if "." not in name)]
    readable = list(dict.fromkeys([*own, *stock_names, TIME]))
    parsed = _parse("varying", varying, [*readable, *(f"previous({name})" for name in readable)], before)
    read = [name.removeprefix("previous(").rstrip(")") for entry in parsed.values() for name in entry.names]
    for name in read:
        if name in parameters and name in stock_names:
            raise ModelError(f"[varying] reads {name}, which is both a species and a parameter; rename one")
    return Timetable(
        clock,
        tuple(dict.fromkeys([*drawn, *varying])),
        _parse("uncertain", uncertain, before, parameters),
        {key: entry for key, entry in uncertain.items() if isinstance(entry, Samples)},
        parsed,
        {key: _steps(key, entry, clock) for key, entry in series.items()},
        tuple(dict.fromkeys(name for name in read if name in stock_names)),
        TIME in read and TIME not in own and TIME not in stock_names,
    )


def _check_key(table: str, key: str, keys: Sequence[str], document: Mapping[str, Any]) -> None:
    species, (first, *parts) = document["species"], key.split(".")
    if keys.count(key) > 1:
        raise ModelError(f"{table}.{key} is drawn twice, once as a column of samples; keep one")
    if key in species and key not in document.get("parameters", {}):
        raise ModelError(f"{table}.{key} names a species; choose another name, or draw its start as initial.{key}")
    if parts and first == "initial":
        if table == "varying":
            raise ModelError(f"varying.{key} is a start, which is set once; put it under [uncertain]")
        if parts[0] not in species:
            raise ModelError(f"{table}.{key} names an unknown species; {suggest(parts[0], species)}")
        if "map" in document["initial"]:
            raise ModelError(f"{table}.{key} has no effect, as initial.map gives the start; keep one")
    elif parts and parts[0] not in (zones := document.get("zones", {})):
        raise ModelError(f"{table}.{key} names an unknown zone; {suggest(parts[0], zones)}")


def _parse(
    table: str, entries: Mapping[str, object], known: Collection[str], with_own_value: Collection[str]
) -> Mapping[str, Expression]:
    parsed = {}
    for key, text in entries.items():
        if isinstance(text, str):
            parsed[key] = parse_expression(text, f"{table}.{key}", known, _SIGNATURES)
            if key in parsed[key].names and key not in with_own_value:
                remedy = f", or read previous({key})" if table == "varying" else ""
                raise ModelError(
                    f"{table}.{key} = {quoted(text)} reads itself, but is no parameter; "
                    f"give it a value under [parameters]{remedy}"
                )
    remedy = "break the circle" + (" with previous(...)" if table == "varying" else "")
    return in_order_of_use(table, parsed, remedy, reads_own=True)


def _with_origin(clock: Clock, series: Mapping[str, Series]) -> Clock:
    """Without an origin of its own, the clock starts with the earliest series."""
    if clock.origin is not None or not series:
        return clock
    clocks = {key: replace(clock, origin=spell_time(entry.times[0])) for key, entry in series.items()}
    earliest = max(clocks, key=lambda key: clocks[key].elapsed(next(iter(series.values())).times[:1])[0])
    if series[earliest].starts_late:
        first = _as_typed(clocks[earliest].origin)
        caution(
            f"the first rows of varying.{earliest} are empty, so time 0 is {first}; "
            f"fill them to start earlier, or set clock.origin = {first} to say that this is meant"
        )
    return clocks[earliest]


def _steps(key: str, series: Series, clock: Clock) -> Steps:
    times = clock.elapsed(series.times)
    nearest = clock.period_starts(np.rint(np.clip(times / clock.period, -1e15, 1e15)).astype(np.int64))
    is_on_edge = abs(times - nearest) <= _ROUNDING * np.diff(times).min(initial=clock.period)
    times = np.where(is_on_edge, nearest, times)
    if times[0] > 0:
        first, origin = _as_typed(spell_time(series.times[0])), _as_typed(clock.origin)
        raise ModelError(
            f"varying.{key} has no value until {first}, but time 0 is {origin}; "
            f"set clock.origin = {first}, or give the series an earlier value"
        )
    return Steps(times, series.values)


def _as_typed(origin: float | str | None) -> str:
    """1961, not 1961.0."""
    return str(origin).removesuffix(".0")
