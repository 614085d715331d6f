"""Gathering outcomes into the arrays of a result."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice.core.memory import require_memory
from lattice.model.definition import LatticeModel
from lattice.simulation.layout import Layout, by_patch
from lattice.simulation.statistics import design_effect, typical
from lattice.simulation.tasks import Part
from lattice.simulation.work import Arrays

Variables = dict[Hashable, tuple[tuple[Hashable, ...], NDArray[Any]]]  # dimensions after a sweep's, and values

_IN_FLIGHT = 256  # replicas whose outcomes wait to be gathered


class Collector:
    """What is recorded of one ensemble, or of one at each of an array of `points`."""

    def __init__(self, layout: Layout, times: NDArray[np.float64], replicas: int, points: tuple[int, ...] = ()) -> None:
        self._layout, self._points, self._width = layout, points, 1
        self._labels: dict[str, Any] = {"replica": range(replicas), "time": times, **layout.labels}
        recorded: dict[str, tuple[str, ...]] = {"density": ("time", "species"), "collapse_time": ()}
        if layout.is_lattice:
            recorded = {"density": ("time", "patch", "species"), "catch": ("time", "species")}
        if layout.zones:
            recorded["zone_density"] = ("time", "zone", "species")
        if layout.parameters:
            recorded["parameter_value"] = ("time", "parameter")
        require_memory(
            (math.prod(points) * replicas + _IN_FLIGHT) * 8 * sum(math.prod(self._shape(d)) for d in recorded.values()),
            f"recording {len(times):,} times of replicas = {replicas * math.prod(points):,}",
            "raise every or lower replicas",
        )
        self._variables: Variables = {name: self._by_replica(name, dims) for name, dims in recorded.items()}
        self._coords: Variables = {}
        if layout.is_lattice:
            self._variables["sites"] = ("patch",), np.empty((*points, *self._shape(("patch",))), np.int64)
            effects = {"design_effect": (), "patch_design_effect": recorded["density"]}
            if layout.zones:
                effects["zone_design_effect"] = recorded["zone_density"]
            self._coords = {name: (dims, np.empty((*points, *self._shape(dims)))) for name, dims in effects.items()}

    def add(self, part: Part) -> None:
        model, outcome = part.job.model, part.outcome
        if isinstance(model, LatticeModel):
            self._add_counts(part, model)
        else:
            for name in ("density", "collapse_time"):
                self._rows(name, part)[...] = outcome[name]
        if parameters := self._layout.parameters:
            values, names = self._rows("parameter_value", part), model.timetable.names
            for column, (name, constant) in enumerate(zip(parameters, self._layout.constants(model), strict=True)):
                values[..., column] = outcome["parameter_value"][..., names.index(name)] if name in names else constant

    def parts(self) -> tuple[Variables, Variables, dict[str, Any]]:
        """The variables, the coordinates that differ between points, and those that do not."""
        replicas = np.arange(len(self._labels["replica"]))
        shared = self._labels | {"replica": replicas, "batch": ("replica", replicas // self._width)}
        return self._variables, self._coords, shared

    def _add_counts(self, part: Part, model: LatticeModel) -> None:
        habitat, outcome = model.habitat, part.outcome
        np.divide(by_patch(outcome["counts"], habitat), habitat.sites, out=self._rows("density", part))
        caught, catch = outcome["caught"], self._rows("catch", part)
        # Most species are never caught, and zeros that are never written cost nothing. A part may replace another.
        for species in np.flatnonzero(caught[:, -1].any(axis=0) | catch[:, -1].any(axis=0)):
            np.divide(caught[..., species], habitat.sites, out=catch[..., species])
        if self._layout.zones:
            counts = self._layout.by_zone(outcome["counts"], habitat)
            np.divide(counts, habitat.sites, out=self._rows("zone_density", part))
        self._width = max(self._width, int(outcome["width"]))
        # From the first batch alone, so that it is the same for any number of replicas.
        if part.replicas.start == 0:
            self._variables["sites"][1][part.label] = habitat.patch_sites
            effects = outcome if "design_effect" in outcome else self._design_effects(outcome, model)
            for name, (_, values) in self._coords.items():
                values[part.label] = effects[str(name)]

    def _design_effects(self, outcome: Arrays, model: LatticeModel) -> Arrays:
        total, zones = outcome["total_correlation"], self._layout.zones
        correlations = {"design_effect": typical(total), "patch_design_effect": outcome["correlation"]}
        if zones:
            by_zone = correlations["zone_design_effect"] = np.zeros((len(total), len(zones), total.shape[1]))
            own = [zones.index(name) for name in model.habitat.zone_names]
            by_zone[:, own] = outcome["zone_correlation"] if model.zones else total[:, None]
        return {name: design_effect(correlation) for name, correlation in correlations.items()}

    def _shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self._labels[name]) for name in dims)

    def _by_replica(self, name: str, dims: tuple[str, ...]) -> tuple[tuple[str, ...], NDArray[np.float64]]:
        """Replicas lie side by side in memory, as they do in a batch, which makes copying and averaging them quick."""
        dims, leading = ("replica", *dims), len(self._points)
        values = (np.zeros if name == "catch" else np.empty)((*self._points, *self._shape(dims)[::-1]))
        return dims, values.transpose(*range(leading), *range(leading, values.ndim)[::-1])

    def _rows(self, name: str, part: Part) -> NDArray[np.float64]:
        rows: NDArray[np.float64] = self._variables[name][1][part.label][part.replicas.start : part.replicas.stop]
        return rows
