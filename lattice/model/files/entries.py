"""One entry of each table: checking what was written, and giving it its one form."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from lattice.core.arguments import finite
from lattice.core.errors import ModelError, quoted
from lattice.model.harvest import HARVEST_KEYS
from lattice.model.landscape.maps import START, read_map
from lattice.model.landscape.settings import read_habitat, zone_setting
from lattice.model.language.tokens import NAME
from lattice.model.language.values import as_scalar, by_keyword, parse_number, with_decimal_point
from lattice.model.rules import spell_rule
from lattice.model.sources.syntax import parse_inline
from lattice.model.tables.embedded import read_samples, read_series
from lattice.model.timetable.clock import read_clock

ZONE_KEYS = ("map", "parameters")

Entry = tuple[str, object]

_SCHEDULED = re.compile(rf"{NAME}|initial\.{NAME}|zones\.[^.]+\.parameters\.{NAME}")


def as_table(setting: str, value: object) -> Mapping[str, object]:
    """`value` as a table, which it may be already or may spell as text."""
    table = parse_inline(setting, value)
    if not isinstance(table, Mapping):
        example = '{ quota = "h" }' if setting.startswith("harvest.") else "{ key = value }"
        raise ModelError(f"{setting} = {quoted(value)} must be a table, such as {example}")
    return table


def is_none(value: object) -> bool:
    """Whether `value` asks for its setting to be removed."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def names_data_file(text: str) -> bool:
    """Whether `text`, under [varying], is the name of a file and not an expression."""
    return bool(re.search(r"(?i)\.(?:csv|tsv|txt|xlsx?|gz)\s*$", text))


def read_name(table: str, name: object) -> str:
    """`name`, if it can name a species, a parameter or a term."""
    if not isinstance(name, str) or not re.fullmatch(NAME, name.strip()):
        raise ModelError(f"{table}: {quoted(name)} is not a name; use letters, digits and _, a letter first")
    return name.strip()


def _formula(setting: str, value: object) -> str:
    value = as_scalar(value)
    return with_decimal_point(setting, value) if isinstance(value, str) else repr(finite(setting, value))


def _parameter(name: str, value: object, _: Path) -> Entry:
    return read_name("parameters", name), parse_number(name, value)


def _rule(text: str, rate: object, _: Path) -> Entry:
    return spell_rule(text), _formula(f"rule {quoted(text)}", rate)


def _harvest(name: str, entry: object, _: Path) -> Entry:
    setting = f"harvest.{read_name('harvest', name)}"
    keys = by_keyword(f"{setting}.", as_table(setting, entry), HARVEST_KEYS)
    if not keys:
        raise ModelError(f"{setting} is empty; give quota or effort, with 0 for no harvest")
    return name.strip(), {key: _formula(f"{setting}.{key}", value) for key, value in keys.items()}


def _term(name: str, value: object, _: Path) -> Entry:
    return read_name("terms", name), _formula(f"terms.{name}", value)


def _equation(name: str, value: object, _: Path) -> Entry:
    return read_name("equations", name), _formula(f"equations.{name}", value)


def _initial(name: str, value: object, folder: Path) -> Entry:
    if name.strip().lower() == "map":
        return "map", None if is_none(value) else read_map(START, value, folder)
    return read_name("initial", name), _formula(f"initial.{name}", value)


def _scheduled_name(table: str, name: str) -> str:
    if not _SCHEDULED.fullmatch(name.strip()):
        raise ModelError(
            f"{table}: {quoted(name)} is not a name; use letters, digits and _, a letter first, "
            "or a setting such as initial.prey or zones.shallows.parameters.r"
        )
    return name.strip()


def _uncertain(name: str, value: object, _: Path) -> Entry:
    key, value = _scheduled_name("uncertain", name), parse_inline(f"uncertain.{name}", value)
    if not isinstance(value, Mapping):
        return key, None if is_none(value) else _formula(f"uncertain.{key}", value)
    if "file" in value:
        raise ModelError(f"uncertain.{key} names a file, but is drawn only once; put a series under [varying]")
    samples = read_samples(f"uncertain.{key}", value)
    return key, replace(samples, columns=tuple(_scheduled_name(f"uncertain.{key}", name) for name in samples.columns))


def _varying(name: str, value: object, folder: Path) -> Entry:
    key, value = _scheduled_name("varying", name), parse_inline(f"varying.{name}", value)
    if (isinstance(value, str) and names_data_file(value)) or isinstance(value, Path) or hasattr(value, "columns"):
        value = {"file": value}
    if isinstance(value, Mapping):
        return key, read_series(f"varying.{key}", key, value, folder)
    return key, None if is_none(value) else _formula(f"varying.{key}", value)


def _zone(written: str, entry: object, folder: Path) -> Entry:
    name = written.strip()
    if not name or "." in name or not name.isprintable():
        raise ModelError(f"zones: {quoted(written)} cannot name a zone; use a word or two, with no dot")
    if is_none(entry):
        return name, None
    zone = by_keyword(f"zones.{name}.", as_table(f"zones.{name}", entry), ZONE_KEYS)
    if "map" in zone:
        zone["map"] = read_map(zone_setting(name), zone["map"], folder)
    if "parameters" in zone:
        table = f"zones.{name}.parameters"
        zone["parameters"] = {
            read_name(table, key): None if is_none(value) else _formula(f"{table}.{key}", value)
            for key, value in as_table(table, zone["parameters"]).items()
        }
    return name, zone


# In the order in which they are written out.
ENTRY_READERS: dict[str, Callable[[str, object, Path], Entry]] = {
    "parameters": _parameter,
    "rules": _rule,
    "harvest": _harvest,
    "terms": _term,
    "equations": _equation,
    "initial": _initial,
    "habitat": read_habitat,
    "zones": _zone,
    "clock": lambda key, value, _: read_clock(key, value),
    "uncertain": _uncertain,
    "varying": _varying,
}
