"""The manager's question: which quota is asked about, and what counts as collapse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import PATCHES, finite, keyword
from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.definition import LatticeModel, Model, require_lattice
from lattice.model.rules import Harvest

Names = str | Sequence[str] | None

_HIGHEST_EFFORT = 100  # times the sum of the rules' rates: the stock is gone at once


@dataclass(frozen=True)
class Question:
    """How large can `parameters` be before one of `species` falls under `floor` of `patch`?"""

    model: LatticeModel
    parameters: tuple[str, ...]
    species: tuple[str, ...]
    patch: str
    floor: float
    risk: float
    times: NDArray[np.float64]

    def model_at(self, quota: float) -> LatticeModel:
        return require_lattice(self.model.replace(dict.fromkeys(self.parameters, quota)), "a quota")

    @cached_property
    def harvested(self) -> list[int]:
        """The species whose harvest the parameters set, by their place in the model."""
        return [harvest.state - 1 for harvest in _harvests_of(self.model, self.parameters)]

    @cached_property
    def ceiling(self) -> float:
        """A value past which the harvest can take no more, or as good as none."""
        value = 2.0**-10
        while value < 2**40 and not self._is_saturated(self.model_at(value)):
            value *= 2
        return value

    def margin(self, counts: NDArray[np.floating] | NDArray[np.integer]) -> NDArray[np.float64]:
        """The lowest share of the patch, less the floor, from `counts[..., time, patch, species]`."""
        patches = [0, 1] if self.patch == "both" else [PATCHES.index(self.patch)]
        watched = counts[..., [self.model.species.index(name) for name in self.species]][..., patches, :]
        sites = sum(self.model.habitat.patch_sites[patch] for patch in patches)
        lowest = watched.sum(axis=-2).min(axis=(-2, -1))
        return np.asarray(lowest / sites - self.floor)

    def _is_saturated(self, model: LatticeModel) -> bool:
        open_share = model.habitat.patch_sites[1] / model.habitat.sites
        fast = _HIGHEST_EFFORT * (sum(rule.rate.value for rule in model.rules) or 1)
        return all(
            harvest.quota.value >= harvest.effort.value * open_share
            if harvest.quota and set(harvest.quota.expression.names) & set(self.parameters)
            else harvest.effort.value >= fast
            for harvest in _harvests_of(model, self.parameters)
        )


def pose(
    model: Model,
    parameter: Names,
    species: Names,
    patch: str,
    floor: float,
    risk: float,
    times: NDArray[np.float64],
) -> Question:
    """Check the arguments of `safe_quota`, and fill in their defaults."""
    model = require_lattice(model, "the safe quota")
    candidates = [name for h in model.harvests for name in (h.quota or h.effort).expression.names]
    if not candidates:
        raise ModelError(
            f"{model.name} has no harvest set by a parameter; "
            f'add one such as {model.species[0]} = {{ quota = "h" }} under [harvest]'
        )
    parameters = _names(parameter) or (candidates[0],)
    for name in parameters:
        if not _harvests_of(model, [name]):
            raise ModelError(f"parameter = {quoted(name)} sets no harvest; {suggest(name, dict.fromkeys(candidates))}")
    watched = _names(species) or tuple(model.species[h.state - 1] for h in _harvests_of(model, parameters))
    for name in watched:
        if name not in model.species:
            raise ModelError(f"species = {quoted(name)} is not in the model; {suggest(name, model.species)}")
    patch = keyword("patch", patch, (*PATCHES, "both"))
    if patch != "both" and not model.habitat.patch_sites[PATCHES.index(patch)]:
        raise ModelError(f"patch = {patch!r} has no sites; change habitat.reserve, or choose another patch")
    for name, share in (("risk", risk), ("floor", floor)):
        if not 0 < finite(name, share) < 1:
            raise ModelError(f"{name} = {share:g} must lie between 0 and 1; write 5% as 0.05")
    return Question(model, parameters, watched, patch, float(floor), float(risk), times)


def _names(given: Names) -> tuple[str, ...]:
    listed = given.split(",") if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(str(name).strip() for name in listed))


def _harvests_of(model: LatticeModel, parameters: Sequence[str]) -> list[Harvest]:
    return [
        harvest
        for harvest in model.harvests
        if any(name in rate.expression.names for rate in (harvest.quota, harvest.effort) if rate for name in parameters)
    ]
