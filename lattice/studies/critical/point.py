"""`critical_point`: the lattice's threshold from each start, beside each closure's, as one result."""

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from lattice.core.arguments import ENGINES, keyword, positive
from lattice.core.errors import (
    AccuracyWarning,
    AssumptionWarning,
    LatticeError,
    LatticeWarning,
    ModelError,
    caution,
    require_known,
)
from lattice.core.provenance import provenance
from lattice.expressions.values import parse_bounds
from lattice.meanfield.equations import choose_closures
from lattice.model.definition import LatticeModel, Model, require_lattice
from lattice.simulation.runner import DaskClient, Resources, open_runner
from lattice.studies.critical.closures import ClosureThresholds
from lattice.studies.critical.experiments import FULL, RECORDS, SPARSE, STARTS, Community, Ensembles, Experiment, Trial
from lattice.studies.critical.search import DECISIVE_STAGE, DIES_OUT, FOUND, Search, Threshold, brackets

_USUAL_PRECISION = 0.01
_BUDGET = 4e12  # attempts of a lane, at the usual precision: a few minutes of one core
_SECOND_SHARE = 0.1  # of that, for the sparse start if the full one has given the answer
_PROBE_MARGIN, _PROBE_REPLICAS = 0.1, 1024  # one founder is tried this share past the full start's threshold


def critical_point(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    species: str | None = None,
    precision: float = _USUAL_PRECISION,
    seed: int | None = None,
    *,
    closures: str | Sequence[str] | None = None,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find the value of a parameter at which a species stops persisting on an unlimited lattice.

    It picks its own sizes and times, and enlarges both until the threshold has stopped moving. Arguments not listed
    here are those of `simulate`.

    Args:
        model: A lattice model with no maps of its habitat, no draws and no seasons.
        parameter: The parameter to vary.
        bounds: Its lowest and highest value.
        species: The one that must persist. It may be left out if there is only one.
        precision: The wanted half-width of the 95% interval, as a share of the value.
        closures: Those whose thresholds to set beside it. By default, all that apply.

    Returns:
        `value`, with `low` and `high`, which allow for chance and for finite size and time; and `closure_value`, by
        closure. If the bounds hold no threshold these are NaN, and `status` is "persists" or "dies out" in place of
        "found". Where `depends_on_start`, see `start_value`, which is by a "full" and a "sparse" start.

    Raises:
        ModelError: If an argument is wrong, or the model has no critical point, as when the species immigrates.
    """
    model = require_lattice(model, "a critical point")
    parameter, species = _checked_names(model, parameter, species)
    bounds, precision = parse_bounds(parameter, bounds), positive("precision", precision)
    if precision >= 1:
        raise ModelError(f"precision = {precision:g} is a share of the value; give 0.01 for 1%", setting="precision")
    community, engine = Community(model, parameter, species), keyword("engine", engine, ENGINES)
    for end in bounds:
        community.lifetime(end)  # refuses a rate that would be negative there
    methods = choose_closures("all" if closures is None else closures, [model])

    arguments: dict[str, Any] = {"parameter": parameter, "lowest": bounds[0], "highest": bounds[1]}
    arguments |= {"species": species, "precision": precision, "engine": engine}
    settings = {"kind": "critical-point", "model": model.to_toml(), **arguments}
    with open_runner(Resources(workers, executor, checkpoint, progress), settings, seed, None) as runner:
        study = _Study(Ensembles(community, runner, engine), bounds, precision)

    closure_variables, closure_notes = _closure_variables(study, methods)
    notes = [*study.warn(), *closure_notes]
    attrs = provenance("critical-point", model.to_toml(), model.name, **arguments, seed=runner.seed)
    attrs |= {"assumptions": "\n".join(study.assumptions(model)), "notes": "\n".join(notes)}
    coords = {"start": list(STARTS), "closure": np.array(methods, str), "record": RECORDS}
    return xr.Dataset(study.variables() | closure_variables, coords, attrs)


def _checked_names(model: LatticeModel, parameter: str, species: str | None) -> tuple[str, str]:
    name = str(parameter).strip().removeprefix("parameters.")
    require_known("parameter", name, model.declared_parameters)
    if name not in model.names_read and not model.forcing:
        raise ModelError(f"no rule or harvest of {model.name} reads {name}; vary another", setting="parameter")
    if species is None and len(model.species) > 1:
        raise ModelError(
            f"{model.name} has several species; say which must persist, from {', '.join(model.species)}",
            setting="species",
        )
    chosen = model.species[0] if species is None else str(species)
    require_known("species", chosen, model.species)
    return name, chosen


class _Study:
    """The searches from both starts. Making one runs them.

    Attributes:
        main: The start that gives the answer: the full one, unless only the sparse one has a threshold.
        steady: Trials from the full start across the bounds.
    """

    def __init__(self, ensembles: Ensembles, bounds: tuple[float, float], precision: float) -> None:
        self.community, self.bounds = ensembles.community, bounds
        budget = _BUDGET * max(_USUAL_PRECISION / precision, 1)
        self.background = ensembles.background(sum(bounds) / 2)

        full = Experiment(ensembles, FULL, self.background)
        full_search = Search(full, bounds, precision, budget)
        from_full = full_search.run()
        self.stage = full.stage(DECISIVE_STAGE, from_full.value if from_full.status == FOUND else sum(bounds) / 2)
        self.steady = full_search.scan(self.stage)

        # What cannot last from a full start may still spread for ever through fresh ground, as an epidemic does.
        sparse = Experiment(ensembles, SPARSE, self.background, epidemic=from_full.status == DIES_OUT)
        is_alike = from_full.status == FOUND and self._founder_spreads(sparse, from_full)
        sparse_search = Search(sparse, bounds, precision, budget)
        if from_full.status == FOUND:
            sparse_search = Search(sparse, bounds, precision, _SECOND_SHARE * budget, abs(from_full.value))
        from_sparse = from_full if is_alike else sparse_search.run()

        self._searches = {FULL: full_search, SPARSE: sparse_search}
        self.experiments, self.thresholds = {FULL: full, SPARSE: sparse}, {FULL: from_full, SPARSE: from_sparse}
        self.main = SPARSE if from_sparse.status == FOUND != from_full.status else FULL
        self.depends_on_start = _differ(from_full, from_sparse)

    def _founder_spreads(self, sparse: Experiment, from_full: Threshold) -> bool:
        """Whether one founder surely spreads just past the threshold of the full start."""
        side = 1 if from_full.crossings[-1].persists_above else -1
        value = float(np.clip(from_full.value + side * _margin(from_full), *self.bounds))
        (trial,) = sparse.run(sparse.stage(DECISIVE_STAGE, value), [value], _PROBE_REPLICAS)
        return trial.verdict > 0

    def warn(self) -> list[str]:
        """Warn of whatever a caller who reads only `value` would miss, and return the sentences."""
        name, species, (low, high) = self.community.parameter, self.community.species, self.bounds
        found: list[tuple[str, type[LatticeWarning]]] = []
        if self.depends_on_start:
            full, sparse = (self._described(self.thresholds[start]) for start in STARTS)
            text = f"The outcome depends on the start: from a full one {full}, and from one founder {sparse}."
            found.append((text, AssumptionWarning))
        elif self.thresholds[FULL].status != FOUND:
            fate = self._described(self.thresholds[FULL])
            text = f"There is no threshold between {name} = {low:g} and {high:g}: {fate}. Widen the bounds."
            found.append((text, AssumptionWarning))
        if len(changes := brackets(self.steady)) > 1:
            places = " and ".join(f"from {lower.value:.4g} to {upper.value:.4g}" for lower, upper in changes)
            found.append((f"The fate of {species} changes {places}. Narrow the bounds to pick one.", AssumptionWarning))
        for start in STARTS if self.depends_on_start else (self.main,):
            threshold = self.thresholds[start]
            if threshold.status == FOUND and not self._searches[start].is_precise(threshold):
                text = (
                    f"From a {start} start the threshold was known only to within {threshold.half_width:.2g} when the "
                    "search reached its limit of work. Ask for a finer precision to let it run longer."
                )
                found.append((text, AccuracyWarning))
        for text, category in found:
            caution(text, category)
        return [text for text, _ in found]

    def _described(self, threshold: Threshold) -> str:
        if threshold.status != FOUND:
            return f"{self.community.species} {threshold.status} throughout"
        return f"the threshold is {threshold.value:.5g} ({threshold.low:.5g} to {threshold.high:.5g})"

    def assumptions(self, model: LatticeModel) -> list[str]:
        longest = max((trial.stage for trial in self.experiments[self.main].trials), key=lambda stage: stage.time)
        sentences = [
            f"The lattice is unlimited, so the model's own size and edges are set aside. The longest runs were to time "
            f"{longest.time:.3g}, on {longest.shape[0]} x {longest.shape[1]} sites.",
            f"The full start is {_mix(self.experiments[FULL].initial)}. The sparse one is a single "
            f"{self.community.species}, among {_mix(self.background) or 'empty sites'}.",
        ]
        if self.depends_on_start and self.thresholds[FULL].status != DIES_OUT:
            fewest = min(trial.replicas for trial in self.experiments[SPARSE].trials)
            sentences.append(f"A founder counts as failing where under about 1 in {fewest} would establish itself.")
        if model.habitat.patch_sites[0] and model.harvests:
            sentences.append("The reserve grows with the lattice, so persisting in either patch is enough.")
        return sentences

    def variables(self) -> dict[str, Any]:
        main = self.thresholds[self.main]
        found: dict[str, Any] = {"status": main.status, "depends_on_start": self.depends_on_start}
        found["persists_above"] = bool(main.crossings) and main.crossings[-1].persists_above
        for name in ("value", "low", "high"):
            found[name] = getattr(main, name)
        for name in ("value", "low", "high", "status"):
            found[f"start_{name}"] = "start", [getattr(self.thresholds[start], name) for start in STARTS]
        found["start_exponent"] = "start", [self.experiments[start].exponent for start in STARTS]

        searched = STARTS if self.thresholds[SPARSE] is not self.thresholds[FULL] else (FULL,)
        crossings = [(start, crossing) for start in searched for crossing in self.thresholds[start].crossings]
        found["stage_start"] = "stage", np.array([start for start, _ in crossings], str)
        for name in ("value", "low", "high"):
            found[f"stage_{name}"] = "stage", np.array([getattr(crossing, name) for _, crossing in crossings], float)
        for name in ("time", "sites"):
            found[f"stage_{name}"] = "stage", np.array([getattr(one.stage, name) for _, one in crossings], float)

        trials = [trial for start in STARTS for trial in self.experiments[start].trials if trial not in self.steady]
        found |= _trial_variables(trials)
        found["steady_value"] = "scan", [trial.value for trial in self.steady]
        found["steady_density"] = "scan", [trial.density[-1] for trial in self.steady]
        found["steady_stderr"] = "scan", [trial.late_error for trial in self.steady]
        found["steady_time"] = self.stage.time
        return found


def _margin(threshold: Threshold) -> float:
    return max(_PROBE_MARGIN * abs(threshold.value), threshold.half_width)


def _differ(from_full: Threshold, from_sparse: Threshold) -> bool:
    """Whether two starts have different thresholds, or did up to the longest runs.

    A search that ran out of work has a wide interval, and an overlap with that is no sign of agreement.
    """
    if from_full.status != FOUND or from_sparse.status != FOUND:
        return from_full.status != from_sparse.status
    last = from_sparse.crossings[-1]
    gap = max(last.low - from_full.value, from_full.value - last.high)
    return from_full.high < from_sparse.low or from_sparse.high < from_full.low or gap > 2 * _margin(from_full)


def _mix(densities: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {share:.3g}" for name, share in densities.items() if share)


def _trial_variables(trials: Sequence[Trial]) -> dict[str, Any]:
    found: dict[str, Any] = {"trial_density": (("trial", "record"), [trial.density for trial in trials])}
    for name in ("start", "value", "replicas", "excess", "error"):
        found[f"trial_{name}"] = "trial", [getattr(trial, name) for trial in trials]
    for name in ("time", "sites"):
        found[f"trial_{name}"] = "trial", [getattr(trial.stage, name) for trial in trials]
    return found


def _closure_variables(study: _Study, methods: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Each closure's thresholds and branches, and a note on each that could not be solved."""
    thresholds, branches, notes = np.full((len(STARTS), len(methods)), math.nan), [], []
    for column, method in enumerate(methods):
        closure = ClosureThresholds(study.community, method, study.stage, study.background)
        try:
            thresholds[:, column] = closure.thresholds(study.bounds)
            branches += [(method, branch) for branch in closure.branches(study.bounds)]
        except LatticeError as error:
            lacks = "threshold" if np.isnan(thresholds[:, column]).all() else "branches"
            notes.append(f"The {method} closure has no {lacks} here: {error.cause}.")
    lengths = np.array([branch.sizes["step"] for _, branch in branches], int)
    found: dict[str, Any] = {
        "closure_value": ("closure", thresholds[STARTS.index(study.main)]),
        "closure_start_value": (("start", "closure"), thresholds),
        "branch": ("step", np.repeat(np.arange(len(branches)), lengths)),
        "branch_closure": ("step", np.repeat(np.array([method for method, _ in branches], str), lengths)),
    }
    for name, kind in (("value", float), ("density", float), ("stable", bool)):
        found[f"branch_{name}"] = "step", np.array([x for _, branch in branches for x in branch[name].values], kind)
    return found, notes
