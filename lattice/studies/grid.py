"""The points of a sweep: every combination of some settings' values."""

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from lattice.core.errors import ModelError, SolverError, quoted
from lattice.model.definition import Model
from lattice.model.language.values import parse_size

MAX_POINTS = 1_000_000

# A swept setting becomes a dimension, which cannot share its name with these parts of a result or summary.
_TAKEN = frozenset(
    {"replica", "time", "patch", "species", "batch", "density", "catch", "sites", "closure", "quota", "status"}
    | {"mean", "sd", "stderr", "low", "high"}
)


class Grid:
    """Builds each point's model as it is needed, so that memory does not grow with the number of points."""

    def __init__(self, model: Model, vary: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise ModelError(
                "nothing is varied; name a setting and its values, as in --vary h=0,0.01 or {'h': [0, 0.01]}"
            )
        self._model = model
        self._values = {name: _listed(name, values) for name, values in vary.items()}
        self.axes = {
            f"parameters.{name}" if name in _TAKEN else name: _labels(name, values)
            for name, values in self._values.items()
        }
        self.shape = tuple(len(values) for values in self._values.values())
        self.size = math.prod(self.shape)
        if self.size > MAX_POINTS:
            raise ModelError(f"the sweep has {self.size:,} points, over the limit of {MAX_POINTS:,}; use fewer values")

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], Model]]:
        for point in np.ndindex(self.shape):
            chosen = zip(self._values.items(), point, strict=True)
            settings = {name: values[index] for (name, values), index in chosen}
            # It has no pieces, but must be comparable with strips and blocks in one sweep.
            if "habitat.pieces" in settings and str(settings.get("habitat.layout")).lower() == "scattered":
                del settings["habitat.pieces"]
            with self.blame(point):
                model = self._model.replace(settings)
            yield point, model

    @contextmanager
    def blame(self, point: tuple[int, ...]) -> Iterator[None]:
        """Say at which point an error arose."""
        try:
            yield
        except (ModelError, SolverError) as error:
            places = zip(self.axes.items(), point, strict=True)
            where = ", ".join(f"{name} = {labels[index]}" for (name, labels), index in places)
            raise type(error)(f"at {where}: {error}") from None

    def check(self, inspect: Callable[[Model], object]) -> dict[str, object]:
        """Build and `inspect` every point before any work starts. Returns what identifies the points."""
        digest = hashlib.sha256()
        for point, model in self:
            with self.blame(point):
                inspect(model)
            digest.update(model.to_toml().encode())
        return {"vary": self.axes, "points": digest.hexdigest()}


def _listed(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ModelError(f"{name} = {quoted(values)} must be a list of values to sweep over")
    listed = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]
    if not listed:
        raise ModelError(f"{name} has no values to sweep over; give at least one")
    return listed


def _labels(name: str, values: list[Any]) -> list[Any]:
    """Coordinates that a file can hold: numbers, or else text."""
    labels: list[Any]
    if all(isinstance(value, Real) for value in values):
        is_count = name in ("habitat.size", "habitat.pieces", "habitat.coarsen")
        labels = [int(value) if is_count and float(value).is_integer() else float(value) for value in values]
    elif name == "habitat.size":
        labels = ["{}x{}".format(*parse_size(name, value)) for value in values]
    else:
        labels = [
            str(value) if isinstance(value, str | Real | os.PathLike) else f"map {index}"
            for index, value in enumerate(values)
        ]
    if len(set(labels)) < len(labels):
        raise ModelError(f"{name} = {quoted(labels)} repeats a value; list each once")
    return labels
