"""The flags that commands share, and how their text is read. Nothing heavy is imported until a command runs."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice
from lattice.core.arguments import ENGINES, finite, whole
from lattice.core.errors import AssumptionWarning, ModelError, caution, quoted
from lattice.meanfield.closures import CLOSURES
from lattice.output.kinds import RESULT

if TYPE_CHECKING:
    import xarray as xr

    from lattice.model.definition import Model

MAX_VALUES = 100_000

_INNERMOST_BRACKETS = re.compile(r"[(\[{][^(\[{}\])]*[}\])]")

ModelSource = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A preset (see `lattice models`), a model file or a saved result."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a table.key. May be repeated."),
]
Size = Annotated[str | None, typer.Option(metavar="ROWSxCOLUMNS", help="Short for --set habitat.size=...")]
Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUES", help="As in h=0:0.05:0.005, h=0,0.01 or h=log:0.001:0.1:9. May be repeated."),
]
Ranges = Annotated[
    list[str] | None,
    typer.Option(
        "--vary", metavar="NAME=LOW:HIGH", help="A parameter or a start (initial.NAME), and its range. May be repeated."
    ),
]
OneRange = Annotated[list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="The parameter, as in h=0:0.12.")]
HarvestParameter = Annotated[
    str | None, typer.Option(help="The harvest's parameter, or several to tie, as in h,h2. By default, the first.")
]
Time = Annotated[float, typer.Option(help="When to stop.")]
Every = Annotated[float, typer.Option(help="The time between records.")]
Times = Annotated[
    str | None,
    typer.Option(
        "--times", metavar="TIMES", help="Record at 1,5,20 or at log:1:1000:31, in place of --time and --every."
    ),
]
Snapshots = Annotated[str | None, typer.Option(metavar="TIMES", help="Keep the whole lattice at 10,50 or at 0:200:4.")]
SnapshotReplicas = Annotated[int | None, typer.Option(help="Keep snapshots of only the first so many replicas.")]
Replicas = Annotated[int, typer.Option(help="How many runs.")]
Seed = Annotated[int | None, typer.Option(help="Drawn and recorded if not given.")]
Engine = Annotated[str, typer.Option(help=f"One of {', '.join(ENGINES)}.")]
Method = Annotated[str, typer.Option(help=f"A lattice model's closure: {', '.join(CLOSURES)}.")]
OptionalMethod = Annotated[
    str | None, typer.Option(help=f"Solve a closure instead of simulating: {', '.join(CLOSURES)}.")
]
Risk = Annotated[float, typer.Option(help="The chance of collapse to accept.")]
Species = Annotated[
    str | None, typer.Option(help="Whose collapse counts, as in prey1,prey2. By default, the harvested.")
]
Patch = Annotated[str, typer.Option(help="Where collapse counts: open, reserve or both.")]
Floor = Annotated[
    str,
    typer.Option(help="Collapse is holding less than this: a share of the patch, or such as '0.2 * unfished'."),
]
Workers = Annotated[int | None, typer.Option(help="Threads. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default, a new folder in results/.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in that folder.")]


def named_values(flag: str, entries: Iterable[str] | None) -> dict[str, str]:
    """Each NAME=VALUE of a repeated flag."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{flag} {quoted(entry)} must be NAME=VALUE")
        if name in found:
            raise ModelError(f"{name} is given twice, as {quoted(found[name])} and {quoted(value)}; keep one")
        found[name] = value
    return found


def ranges(entries: Iterable[str] | None, settings: list[str] | None, size: str | None) -> dict[str, str]:
    """The text after each setting that `--vary` names."""
    lists = named_values("--vary", entries)
    for name in lists.keys() & _overrides(settings, size):
        raise ModelError(f"{name} is both set and varied; keep one")
    return lists


def varied(entries: Iterable[str] | None, settings: list[str] | None, size: str | None) -> dict[str, list[float | str]]:
    """The values of each setting that `--vary` names."""
    return {name: parse_values(name, text) for name, text in ranges(entries, settings, size).items()}


def one_range(entries: list[str] | None) -> tuple[str, tuple[float, float]]:
    """The name and the bounds of the only `--vary`."""
    found = named_values("--vary", entries)
    if len(found) != 1:
        raise ModelError(f"give --vary NAME=LOW:HIGH once, as in h=0:0.12; it was given {len(found)} times")
    ((name, text),) = found.items()
    return name, parse_bounds(name, text)


def saved_result(source: str) -> "xr.Dataset | None":
    """The result that MODEL names, if it names one."""
    from lattice.model.loading import preset_files

    is_result = source.lower().endswith(".nc") or (Path(source, RESULT).is_file() and source not in preset_files())
    return lattice.open(source) if is_result else None


def load_model(source: str, settings: list[str] | None, size: str | None) -> "Model":
    """The model that a command's arguments describe."""
    result = saved_result(source)
    if result is not None and result.attrs.get("kind") == "fit":
        caution(
            f"{source} is a fit, and its model is used as it was before fitting; for the fitted one, give fitted.toml "
            "or projection.toml",
            AssumptionWarning,
        )
    return lattice.load(source if result is None else result, _overrides(settings, size))


def model_or_projection(
    source: str, settings: list[str] | None, size: str | None, needs_fit: bool = True
) -> "tuple[Model, lattice.Fit | None]":
    """The model; or a fit's projection with the fit, since an answer for the unfitted model would mislead.

    A command that `needs_fit` itself refuses settings, which would change only the projection.
    """
    result = saved_result(source)
    if result is None or result.attrs.get("kind") != "fit":
        return load_model(source, settings, size), None
    if needs_fit and (settings or size):
        raise ModelError(
            "a fit takes no --set or --size, as it was made without them; give its projection.toml instead"
        )
    fit, overrides = lattice.Fit(result), _overrides(settings, size)
    return fit.projection.replace(overrides) if overrides else fit.projection, fit


def _overrides(settings: list[str] | None, size: str | None) -> dict[str, str]:
    return named_values("--set", [*(settings or ()), *([] if size is None else [f"habitat.size={size}"])])


def parse_values(name: str, text: str) -> list[float | str]:
    """The values that `text` lists. Those that are not numbers, such as layouts, files or tables, stay text."""
    from lattice.expressions.values import parse_number

    if text.lower().startswith("log:"):
        return list(_parse_log_range(name, text))
    bare = _without_enclosed(text)
    if ":" in bare and not re.search(r"[\\]|:/|\.[A-Za-z]{3}", bare):  # a path may hold a colon too
        return list(_parse_range(name, text))
    # With semicolons between the values, commas are free to be decimal.
    separator = ";" if ";" in bare else ","
    if separator == "," and re.search(r"(?:^|,)\s*-?[0-9]+,0[0-9]", bare):
        raise ModelError(f"{name} = {quoted(text)} is ambiguous; use decimal points, or ; between the values")
    bare = bare.rstrip(";")
    cuts = [-1, *(place for place, letter in enumerate(bare) if letter == separator), len(bare)]
    values: list[float | str] = []
    for entry in (text[start + 1 : end].strip() for start, end in pairwise(cuts)):
        if not entry:
            raise ModelError(f"{name} = {quoted(text)} has an empty value; remove the extra {separator}")
        values.append(parse_number(name, entry) if re.fullmatch(r"[-+.,0-9][-+.,/0-9eE ]*", entry) else entry)
    return values


def parse_numbers(name: str, text: str | None) -> list[float] | None:
    """Like `parse_values`, for a flag that takes only numbers and may be absent."""
    return None if text is None else [finite(name, value) for value in parse_values(name, text)]


def number_or_expression(text: str) -> float | str:
    """A plain number as one, and anything else as it is."""
    try:
        return float(text)
    except ValueError:
        return text


def given(**settings: object) -> dict[str, Any]:
    """Those that were given. A request holds a newer flag only then, so that an earlier release's work is found."""
    return {name: value for name, value in settings.items() if value is not None and value is not False}


def parse_bounds(name: str, text: str) -> tuple[float, float]:
    """The two ends of `LOW:HIGH`."""
    from lattice.expressions.values import parse_number

    if text.count(":") != 1:
        raise ModelError(f"{name} = {quoted(text)} must be LOW:HIGH, with no step, as in {name}=0:0.12")
    low, high = (parse_number(name, part) for part in text.split(":"))
    return low, high


def _without_enclosed(text: str) -> str:
    """`text` at the same length, with what brackets hold blanked: a table or a call has commas of its own."""
    while (blanked := _INNERMOST_BRACKETS.sub(lambda found: "_" * len(found[0]), text)) != text:
        text = blanked
    return text


def _parse_range(name: str, text: str) -> list[float]:
    from lattice.expressions.values import parse_number

    parts = text.split(":")
    if len(parts) != 3:
        raise ModelError(f"{name} = {quoted(text)} must be LOW:HIGH:STEP, or a list such as 0.1,0.3")
    first, last, step = (parse_number(name, part) for part in parts)
    if step == 0 or (last - first) / step < 0:
        raise ModelError(f"{name} = {quoted(text)} has a step of {step:g}, which never leads to {last:g}; change it")
    steps = (last - first) / step + 1e-9  # so that rounding does not lose the end
    if steps >= MAX_VALUES:
        raise ModelError(f"{name} = {quoted(text)} has more than {MAX_VALUES:,} values; take a larger step")
    # Rounded, so that 0.2 + 3 * 0.025 is the 0.275 that a user would type.
    digits = 13 - math.floor(math.log10(max(abs(first), abs(last), abs(step))))
    return [round(first + index * step, digits) + 0.0 for index in range(math.floor(steps) + 1)]


def _parse_log_range(name: str, text: str) -> list[float]:
    from lattice.expressions.values import parse_number

    numbers = [parse_number(name, part) for part in text.split(":")[1:]]
    if len(numbers) != 3 or min(numbers[:2]) <= 0 or not 2 <= numbers[2] <= MAX_VALUES:
        raise ModelError(
            f"{name} = {quoted(text)} must be log:LOW:HIGH:COUNT, with both ends above 0 and from 2 to "
            f"{MAX_VALUES:,} values, as in log:1:1000:31"
        )
    first, last, steps = numbers[0], numbers[1], whole(f"the count of {name}", numbers[2]) - 1
    # Rounded, so that 10 and 100 come out as they would be typed.
    return [float(f"{first * (last / first) ** (index / steps):.12g}") for index in range(steps + 1)]
