"""Gathering outcomes into the labelled arrays of a result."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from lattice.core.arguments import PATCHES
from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.habitat.habitat import ELSEWHERE, Habitat
from lattice.model.definition import LatticeModel, Model
from lattice.model.metadata import IN_UNITS
from lattice.simulation.jobs import Arrays, Task

Variables = dict[Hashable, tuple[tuple[Hashable, ...], NDArray[Any]]]  # dimensions after a sweep's, and values

_IN_FLIGHT = 256  # replicas whose outcomes wait to be gathered


class Layout:
    """The species, zones and recorded parameters of one model, or of all the points of a sweep together."""

    def __init__(self, *models: Model) -> None:
        self.species: tuple[str, ...] = ()
        self.zones: list[str] = []  # none, unless a model has some
        self.parameters: list[str] = []
        self.unit = ""  # of [units], if a model has that
        self.patches: tuple[str, ...] = ()  # none in an equation model
        for model in models:
            self.include(model)

    def include(self, model: Model) -> None:
        if self.species not in ((), model.species):
            raise ModelError("the points of a sweep must have the same species; run this one apart")
        self.species, self.patches = model.species, model.patch_names
        self.parameters = list(dict.fromkeys([*self.parameters, *model.forcing.names]))
        if model.units:
            if self.unit not in ("", model.units.name):
                raise ModelError("the points of a sweep must have the same units.name; run this one apart")
            self.unit = model.units.name
        if model.zone_names:
            self.zones = [*dict.fromkeys([*self.zones[:-1], *model.zone_names[:-1]]), ELSEWHERE]

    @property
    def labels(self) -> dict[str, list[str]]:
        named = {"patch": self.patches, "species": self.species, "zone": self.zones, "parameter": self.parameters}
        return {name: list(labels) for name, labels in named.items() if labels}

    def by_zone(self, values: NDArray[Any], habitat: Habitat) -> NDArray[Any]:
        """`values[..., class, species]`, added up by zone."""
        return _add_up(values, [self.zones.index(habitat.zone_names[zone]) for zone in habitat.class_zones], self.zones)

    def among_zones(self, effects: NDArray[np.float64], habitat: Habitat) -> NDArray[np.float64]:
        """Design effects by time, zone of `habitat` and species, with 1 for the zones that only other points have."""
        widened = np.ones((len(effects), len(self.zones), len(self.species)))
        widened[:, [self.zones.index(name) for name in habitat.zone_names]] = effects
        return widened

    def with_unit(self, result: xr.Dataset) -> xr.Dataset:
        """`result`, with the name of its unit on the variables that are in it."""
        for name in set(IN_UNITS.values()) & set(result):
            result[name].attrs["units"] = self.unit
        return result

    def constants(self, model: Model) -> list[float]:
        """What `model` has for each parameter where it does not record it."""
        return [model.parameters.get(name, np.nan) for name in self.parameters]

    def widen(self, solution: xr.Dataset, model: Model) -> xr.Dataset:
        """One point's `solution`, with the zones, parameters and units that only other points have."""
        if self.zones and list(model.zone_names) != self.zones:
            whole = solution["density"].sum("patch", skipna=False).expand_dims({"zone": [ELSEWHERE]}, 1)
            widened = solution.get("zone_density", whole).reindex({"zone": self.zones}, fill_value=0.0)
            solution = solution.drop_dims("zone", errors="ignore").assign(zone_density=widened)
        if self.parameters != list(model.forcing.names):
            constants = xr.DataArray(self.constants(model), {"parameter": self.parameters}, "parameter")
            values = constants.expand_dims({"time": solution["time"].values}).copy()
            if model.forcing:
                values.loc[{"parameter": list(model.forcing.names)}] = solution["parameter_value"]
            solution = solution.drop_dims("parameter", errors="ignore").assign(parameter_value=values)
        for name in [name for name in IN_UNITS if self.unit and name in solution]:
            factors = xr.DataArray(model.biomass_per_density, dims="species") if model.units else np.nan
            solution[IN_UNITS[name]] = solution[name] * factors
        return solution


def labelled(variables: Variables, coords: Mapping[Any, Any], attrs: Mapping[str, object]) -> xr.Dataset:
    """The same as `xr.Dataset` makes of these, without the alignment that would take much of a short run's time.

    Each of `coords` is a dimension's labels, or else a tuple of dimensions and values.
    """
    indexes = {name: _index(name, labels) for name, labels in coords.items() if not isinstance(labels, tuple)}
    everything = {
        name: indexes[name].create_variables()[name] if name in indexes else xr.Variable(*entry)
        for name, entry in {**variables, **coords}.items()
    }
    dataset = xr.Coordinates(everything, indexes).to_dataset().reset_coords(list(variables))
    dataset.attrs = dict(attrs)
    return dataset


def _index(dimension: str, labels: list[str] | NDArray[Any]) -> PandasIndex:
    if isinstance(labels, list):
        return _index_of_names(dimension, *labels)
    return PandasIndex(pd.Index(labels, name=dimension), dimension)


@lru_cache(64)
def _index_of_names(dimension: str, *names: str) -> PandasIndex:
    return PandasIndex(pd.Index(names, name=dimension), dimension, np.array(names).dtype)


def by_patch(values: NDArray[Any], habitat: Habitat) -> NDArray[Any]:
    """`values[..., class, species]`, added up by patch."""
    return _add_up(values, habitat.class_patches, PATCHES)


def _add_up(values: NDArray[Any], groups: Sequence[int], names: Sequence[str]) -> NDArray[Any]:
    if list(groups) == list(range(len(names))):
        return values
    # Backwards, since replicas lie side by side in memory.
    totals = np.zeros((values.shape[-1], len(names), *values.shape[-3::-1]), values.dtype)
    for index, group in enumerate(groups):
        np.add(totals[:, group], values.T[:, index], out=totals[:, group])
    return totals.T


class Collector:
    """What is recorded of one ensemble, or of one at each of an array of `points`."""

    def __init__(self, layout: Layout, times: NDArray[np.float64], replicas: int, points: tuple[int, ...] = ()) -> None:
        self._layout, self._points, self._width = layout, points, 1
        self._labels: dict[str, Any] = {"replica": range(replicas), "time": times, **layout.labels}
        recorded: dict[str, tuple[str, ...]] = {"density": ("time", "species"), "collapse_time": ()}
        if layout.patches:
            recorded = {"density": ("time", "patch", "species"), "catch": ("time", "species")}
        if layout.unit:
            recorded |= {IN_UNITS[name]: dims for name, dims in recorded.items() if name in IN_UNITS}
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
        if layout.patches:
            self._variables["sites"] = ("patch",), np.empty((*points, *self._shape(("patch",))), np.int64)
            effects = {"design_effect": (), "species_design_effect": recorded["catch"]}
            effects |= {"catch_design_effect": recorded["catch"], "patch_design_effect": recorded["density"]}
            if layout.zones:
                effects["zone_design_effect"] = recorded["zone_density"]
            self._coords = {name: (dims, np.full(points + self._shape(dims), np.nan)) for name, dims in effects.items()}

    def add(self, task: Task, outcome: Arrays) -> None:
        model = task.job.model
        if isinstance(model, LatticeModel):
            self._add_counts(task, outcome, model.habitat)
        else:
            for name in ("density", "collapse_time"):
                self._rows(name, task)[...] = outcome[name]
        for name, in_units in IN_UNITS.items():
            if in_units in self._variables:
                factors = model.biomass_per_density if model.units else np.nan
                np.multiply(self._rows(name, task), factors, out=self._rows(in_units, task))
        if parameters := self._layout.parameters:
            values, names = self._rows("parameter_value", task), model.forcing.names
            for column, (name, constant) in enumerate(zip(parameters, self._layout.constants(model), strict=True)):
                values[..., column] = outcome["parameter_value"][..., names.index(name)] if name in names else constant

    def parts(self) -> tuple[Variables, Variables, dict[str, Any]]:
        """The variables, the coordinates that differ between points, and those that do not."""
        replicas = np.arange(len(self._labels["replica"]))
        shared = self._labels | {"replica": replicas, "batch": ("replica", replicas // self._width)}
        stated = {name: coord for name, coord in self._coords.items() if not np.isnan(coord[1]).all()}
        return self._variables, stated, shared

    def _add_counts(self, task: Task, outcome: Arrays, habitat: Habitat) -> None:
        np.divide(by_patch(outcome["counts"], habitat), habitat.sites, out=self._rows("density", task))
        caught, catch = outcome["caught"], self._rows("catch", task)
        # Most species are never caught, and zeros that are never written cost nothing.
        for species in np.flatnonzero(caught[:, -1].any(axis=0)):
            np.divide(caught[..., species], habitat.sites, out=catch[..., species])
        if self._layout.zones:
            counts = self._layout.by_zone(outcome["counts"], habitat)
            np.divide(counts, habitat.sites, out=self._rows("zone_density", task))
        self._width = max(self._width, int(outcome["width"]))
        # From the first batch alone, so that it is the same for any number of replicas.
        if task.replicas.start == 0:
            self._variables["sites"][1][task.job.label] = habitat.patch_sites
            for name, (dims, values) in self._coords.items():
                if (effects := outcome.get(str(name))) is not None:
                    values[task.job.label] = self._layout.among_zones(effects, habitat) if "zone" in dims else effects

    def _shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self._labels[name]) for name in dims)

    def _by_replica(self, name: str, dims: tuple[str, ...]) -> tuple[tuple[str, ...], NDArray[np.float64]]:
        """Replicas lie side by side in memory, as they do in a batch, which makes copying and averaging them quick."""
        dims, leading = ("replica", *dims), len(self._points)
        values = (np.zeros if name == "catch" else np.empty)((*self._points, *self._shape(dims)[::-1]))
        return dims, values.transpose(*range(leading), *range(leading, values.ndim)[::-1])

    def _rows(self, name: str, task: Task) -> NDArray[np.float64]:
        rows: NDArray[np.float64] = self._variables[name][1][task.job.label]
        return rows[task.replicas.start : task.replicas.stop]
