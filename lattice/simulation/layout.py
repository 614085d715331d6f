"""The labels of a result, and how a site's class maps onto them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lattice.core.arguments import PATCHES
from lattice.core.errors import ModelError
from lattice.model.definition import LatticeModel, Model
from lattice.model.landscape.habitat import ELSEWHERE, Habitat


class Layout:
    """The species, zones and recorded parameters of one model, or of all the points of a sweep together."""

    def __init__(self, *models: Model) -> None:
        self.species: tuple[str, ...] = ()
        self.zones: list[str] = []  # none, unless a model has some
        self.parameters: list[str] = []
        self.is_lattice = False
        for model in models:
            self.include(model)

    def include(self, model: Model) -> None:
        if self.species not in ((), model.species):
            raise ModelError("the points of a sweep must have the same species; run this one apart")
        self.species, self.is_lattice = model.species, isinstance(model, LatticeModel)
        self.parameters = list(dict.fromkeys([*self.parameters, *model.timetable.names]))
        if isinstance(model, LatticeModel) and model.zones:
            self.zones = [*dict.fromkeys([*self.zones[:-1], *model.habitat.zone_names[:-1]]), ELSEWHERE]

    @property
    def labels(self) -> dict[str, list[str]]:
        patches = PATCHES if self.is_lattice else ()
        named = {"patch": patches, "species": self.species, "zone": self.zones, "parameter": self.parameters}
        return {name: list(labels) for name, labels in named.items() if labels}

    def by_zone(self, values: NDArray[Any], habitat: Habitat) -> NDArray[Any]:
        """`values[..., class, species]`, added up by zone."""
        return _add_up(values, [self.zones.index(habitat.zone_names[zone]) for zone in habitat.class_zones], self.zones)

    def constants(self, model: Model) -> list[float]:
        """What `model` has for each parameter where it does not record it."""
        return [model.parameters.get(name, np.nan) for name in self.parameters]

    def widen(self, solution: xr.Dataset, model: Model) -> xr.Dataset:
        """One point's `solution`, with the zones and parameters that only other points have."""
        if self.zones and (not isinstance(model, LatticeModel) or list(model.habitat.zone_names) != self.zones):
            whole = solution["density"].sum("patch", skipna=False).expand_dims({"zone": [ELSEWHERE]}, 1)
            widened = solution.get("zone_density", whole).reindex({"zone": self.zones}, fill_value=0.0)
            solution = solution.drop_dims("zone", errors="ignore").assign(zone_density=widened)
        if self.parameters != list(model.timetable.names):
            constants = xr.DataArray(self.constants(model), {"parameter": self.parameters}, "parameter")
            values = constants.expand_dims({"time": solution["time"].values}).copy()
            if model.timetable:
                values.loc[{"parameter": list(model.timetable.names)}] = solution["parameter_value"]
            solution = solution.drop_dims("parameter", errors="ignore").assign(parameter_value=values)
        return solution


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
