"""The mean time to extinction from the quasi-stationary state, however long it is."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.sparse.csgraph import connected_components

from lattice.core.arguments import finite, whole
from lattice.core.errors import AccuracyWarning, AssumptionWarning, ModelError, caution, quoted, require_known
from lattice.core.provenance import provenance
from lattice.model.definition import LatticeModel, Model, require_lattice
from lattice.model.forcing.compiled import CompiledForcing
from lattice.model.rates import Rates
from lattice.model.rules import Rule
from lattice.simulation.engines.choice import event_rate
from lattice.simulation.importance import Learner
from lattice.simulation.jobs import Arrays, Job
from lattice.simulation.runner import DaskClient, Resources, Runner, open_runner
from lattice.simulation.splitting import BLOCK, LANES, SplittingSimulator
from lattice.studies.collapse import Names, read_names

_BATCHES = 12  # in a round
_FIRST_STEPS, _LEAST_BURN_IN = 500, 300  # a batch takes its steps twice
_MOST_GROWTH = 3  # of the steps taken so far, in one round
# The default limit on work, in attempts: a few minutes of one core. A step costs so many besides its own.
_MOST_WORK, _WORK_PER_STEP = 4e10, 8000
# The two halves of the batches' runs disagree if they differ by so many standard errors, and by enough to matter.
_DRIFT_ERRORS, _ABUNDANCE_DRIFT = 4.0, 0.03
# A round without a guide counts only if it is this precise, as it is for short lives. Otherwise rare heavy lanes decide
# its rate, and the spread of a few batches would not show how far.
_WIDEST_UNGUIDED = 0.06
_PERIODS_SEEN = 16  # in which a rate must be above 0 to count

_Floats = NDArray[np.float64]


class _Estimate(NamedTuple):
    rate: float  # of extinction
    # How far the 95% interval of its logarithm reaches on each side.
    below: float
    above: float

    @property
    def precision(self) -> float:
        """The half-width of the time's interval, as a share of the time."""
        return (math.exp(self.below) - math.exp(-self.above)) / 2


def extinction_time(
    model: Model,
    species: str | Sequence[str] | None = None,
    precision: float = 0.1,
    seed: int | None = None,
    *,
    max_steps: int | None = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find the mean time until a species is gone from the model's own habitat, from its quasi-stationary state.

    That is the state of the runs that have lasted long. From it, the time to extinction is exponential. It is found by
    a weighted ensemble, so a time of 1e12 costs little more than one of 100. Arguments not listed here are those of
    `simulate`.

    Args:
        model: A lattice model. It may have harvests, zones and random weather, but no trend or uncertain parameter.
        species: One name, or several that count as one, such as `["juvenile", "adult"]`. A model with one species
            needs none.
        precision: The wanted half-width of the 95% interval, as a share of the time.
        max_steps: The most resampling steps, over all batches. By default, what takes one core a few minutes.

    Returns:
        `mean`, with its 95% interval (`low`, `high`); `converged`; the quasi-stationary `distribution(count)` of the
        species, and each species' mean `density` in that state; and by `batch`, the `batch_rate` of extinction and the
        `batch_time` over which it was measured. If it has not converged, it warns, and `attrs["cautions"]` says why.

    Raises:
        ModelError: If an argument is wrong, or the species has no quasi-stationary state.
    """
    model = require_lattice(model, "the extinction time")
    names = _read_species(model, species)
    if not 0 < finite("precision", precision) < 1:
        raise ModelError(f"precision = {precision:g} must lie between 0 and 1; write 10% as 0.1", setting="precision")
    watched = [model.species.index(name) for name in names]
    _require_quasi_stationary(model, watched)
    limit = None if max_steps is None else whole("max_steps", max_steps, _steps_in_round(_FIRST_STEPS))

    arguments: dict[str, str | float] = {"extinct_species": ",".join(names), "engine": "lanes"}
    # Without the precision and the limit, so that stored rounds serve a call that asks for more.
    settings = {"kind": "extinction", "model": model.to_toml(), **arguments}
    with open_runner(Resources(workers, executor, checkpoint, progress), settings, seed, None) as runner:
        batches, steps, problem = _search(runner, model, watched, float(precision), limit)

    result = _dataset(model, batches, converged=not problem)
    cautions = f"The extinction time has not converged: {problem}." if problem else ""
    lost = [
        name
        for name, start, now in zip(model.species, model.initial, result.density.values, strict=True)
        if start and now * model.sites < 0.5
    ]
    assumed = f"The time is from a state without {' and '.join(lost)}, which died out first." if lost else ""
    arguments |= {"precision": float(precision), "steps": steps, "cautions": cautions, "assumptions": assumed}
    if cautions:
        caution(cautions, AccuracyWarning)
    if assumed:
        caution(assumed, AssumptionWarning)
    return result.assign_attrs(provenance("extinction", model.to_toml(), model.name, **arguments, seed=runner.seed))


def _read_species(model: LatticeModel, species: Names) -> tuple[str, ...]:
    names = read_names(species) or model.species[:1] * (len(model.species) == 1)
    if not names:
        raise ModelError(f"name the species whose extinction is meant: {', '.join(model.species)}", setting="species")
    for name in names:
        require_known("species", name, model.species)
    return names


def _search(
    runner: Runner, model: LatticeModel, watched: list[int], precision: float, limit: int | None
) -> tuple[list[Arrays], int, str]:
    """Run rounds of batches. Returns those that count, the steps of all, and what is wrong with them, if anything."""
    batches: list[Arrays] = []
    steps, spent, counted, number = _FIRST_STEPS, 0, 0, 0
    learner = Learner(model.sites)
    while True:
        guide = learner.guide
        simulator = SplittingSimulator(model, watched, _burn_in(steps), steps, guide)
        tasks = Job(simulator, np.zeros(1), _BATCHES * LANES, runner.seed, (number,), label=(number,)).tasks()
        latest = [outcome for _, outcome in sorted(runner.run(tasks), key=lambda done: done[0].replicas.start)]
        spent, number = spent + _steps_in_round(steps), number + 1
        limit = limit or _default_limit(model, latest)
        learner.learn(latest)
        estimate = _estimate(batches + latest)

        if not guide.is_learned and estimate.rate and estimate.precision > _WIDEST_UNGUIDED:
            kept, problem = latest, "the steps ran out while it learned the way to extinction; raise max_steps"
        elif drifting := _drifting(model, batches + latest, precision):
            # The burn-in was too short, so these batches will not count unless there can be no others.
            kept, batches, counted, steps = latest, [], 0, 3 * steps
            problem = f"{drifting} was still changing when the steps ran out; raise max_steps, or start nearer the end"
        elif not estimate.rate:
            kept, batches, counted, steps = latest, [], 0, 3 * steps
            problem = "no extinction was seen, so the time is too long to find, or infinite; try a smaller habitat"
            if number > 2:
                return kept, spent, problem
        else:
            kept = batches = batches + latest
            if estimate.precision <= precision:
                return kept, spent, ""
            counted += steps
            wanted = counted * (1.1 * (estimate.precision / precision) ** 2 - 1)
            steps = _in_blocks(min(max(wanted, steps / 2, _FIRST_STEPS), _MOST_GROWTH * counted))
            problem = (
                f"its interval is {estimate.precision:.0%} wide on each side, not {100 * precision:g}%; raise max_steps"
            )
            runner.describe(f"{1 / estimate.rate:.2g} \u00b1 {estimate.precision:.0%}")
        if spent + _steps_in_round(steps) > limit:
            return kept, spent, problem


def _burn_in(steps: int) -> int:
    return max(steps * 2 // 5, _LEAST_BURN_IN)


def _steps_in_round(steps: int) -> int:
    return _BATCHES * (_burn_in(steps) + 2 * steps)


def _in_blocks(steps: float) -> int:
    """Whole blocks, so that the last digits of an estimate, which differ between machines, change no round."""
    return BLOCK * math.ceil(steps / BLOCK)


def _default_limit(model: LatticeModel, batches: list[Arrays]) -> int:
    attempts = model.sites * (1 + event_rate(model) * np.mean([batch["interval"] for batch in batches]))
    # The first round may only learn, so there must be room for a second.
    return max(int(_MOST_WORK / (attempts + _WORK_PER_STEP)), 2 * _steps_in_round(_FIRST_STEPS))


def _stacked(batches: list[Arrays], name: str) -> _Floats:
    return np.array([batch[name] for batch in batches])


def _estimate(batches: list[Arrays]) -> _Estimate:
    """The ratio estimate over independent batches, whose variances are taken to fall with their lengths.

    Extinctions come in bursts, and a sample with too few has both a low rate and a low variance. So Student's interval
    is lengthened above by the term for skewness of Johnson, N. J. (1978). Modified t tests and confidence intervals for
    asymmetrical populations. Journal of the American Statistical Association 73, 536-544.
    """
    hazards, times = (_stacked(batches, name).sum(axis=1) for name in ("hazard", "time"))
    rate = hazards.sum() / times.sum()
    if not rate:
        return _Estimate(0.0, math.inf, math.inf)
    freedom, excesses = len(batches) - 1, hazards / rate - times
    error = math.sqrt(np.average((excesses / times) ** 2, weights=times) / freedom)
    skewness = max(np.sum(excesses**3) / np.sum(excesses**2) ** 1.5, 0)  # of the mean
    quantile = float(special.stdtrit(freedom, 0.975))
    return _Estimate(float(rate), quantile * error, float(quantile + skewness * (2 * quantile**2 + 1) / 6) * error)


def _drifting(model: LatticeModel, batches: list[Arrays], precision: float) -> str:
    """What differs between the first and second halves of the batches' runs, if anything."""
    rates = _stacked(batches, "hazard") / _stacked(batches, "time")
    abundances = np.moveaxis(_stacked(batches, "abundance"), 2, 0)
    checks = [("the rate of extinction", rates, precision)]
    checks += [(f"the density of {name}", abundances[k], _ABUNDANCE_DRIFT) for k, name in enumerate(model.species)]
    for what, halves, allowed in checks:
        if halves.mean() and (what == checks[0][0] or halves.mean() > 0.5):
            changes = (halves[:, 1] - halves[:, 0]) / halves.mean()
            if abs(changes.mean()) > max(allowed, _DRIFT_ERRORS * changes.std(ddof=1) / math.sqrt(len(changes))):
                return what
    return ""


def _dataset(model: LatticeModel, batches: list[Arrays], converged: bool) -> xr.Dataset:
    rate, below, above = _estimate(batches)
    mean = 1 / rate if rate else math.inf
    times = _stacked(batches, "time").sum(axis=1)
    distribution = np.zeros(model.sites + 1)
    for batch, time in zip(batches, times, strict=True):
        distribution[: len(batch["distribution"])] += batch["distribution"] * time / times.sum()
    abundance = np.average(_stacked(batches, "abundance").mean(axis=1), axis=0, weights=times)
    variables = {
        "mean": mean,
        "low": mean * math.exp(-above) if rate else math.nan,
        "high": mean * math.exp(below),
        "converged": converged,
        "distribution": ("count", distribution[1:]),
        "density": ("species", abundance / model.sites),
        "batch_rate": ("batch", _stacked(batches, "hazard").sum(axis=1) / times),
        "batch_time": ("batch", times),
    }
    return xr.Dataset(variables, {"count": np.arange(1, model.sites + 1), "species": list(model.species)})


def _require_quasi_stationary(model: LatticeModel, watched: list[int]) -> None:
    """Refuse unless the rates have a steady law, and the species can recover, can die out, and then cannot return."""
    forcing, who = model.forcing, " and ".join(model.species[index] for index in watched)

    def refusal(reason: str) -> ModelError:
        return ModelError(f"{model.name} has no quasi-stationary state for {who}, as {reason}", setting="species")

    if uncertain := [*forcing.uncertain, *forcing.samples]:
        raise refusal(f"each draw of uncertain.{uncertain[0]} has its own; set it to none, and try several values")
    if forcing.series or forcing.reads_time:
        raise refusal("[varying] follows the time or a series; use simulate and survival, or draws alone")
    if not any(model.initial[index] for index in watched):
        raise ModelError(f"{who} starts at 0; give it a start under [initial]", setting="initial")

    states, rates = {index + 1 for index in watched}, _highest_rates(model)
    # Each way that a site can change, as its rule's tables allow: the states that are lost, and those that are gained.
    leads_to, can_end = np.zeros((len(model.species) + 1,) * 2, bool), False
    for rule, columns in zip(model.rules, model.rule_columns, strict=True):
        table = rates.rules[columns].reshape((model.habitat.coordination + 1,) * len(rule.near))
        if table.any():
            before, after = Counter(rule.before), Counter(rule.after)
            leads_to[np.ix_(list(before - after), list(after - before))] = True
            had, has = (sum(side[state] for state in states) for side in (before, after))
            can_end |= had == 1 and not has
            if has and not had and _acts_without(rule, table, states):
                others = [model.species[state - 1] for state in rule.before if state]
                advice = f"; to count {others[0]} with it, list both in species" if others else ""
                raise refusal(f"{quoted(rule.text)} brings it back once it is gone{advice}")
    for harvest, quota, effort in zip(model.harvests, rates.quota, rates.effort, strict=True):
        if quota and effort:
            leads_to[harvest.state, 0], can_end = True, can_end or harvest.state in states
    if not can_end:
        raise refusal("no rule or harvest can take the last individual, so it lasts for ever")
    _, cycles = connected_components(leads_to, connection="strong")
    if all(states.issuperset(np.flatnonzero(cycles == cycles[state])) for state in states):
        raise refusal("a site that loses it can never hold it again; use simulate and first_absence")


def _highest_rates(model: LatticeModel) -> Rates:
    """Each rate's highest value in any zone, in a sample of replicas and periods with stocks of all sizes."""
    habitat, species = model.habitat, len(model.species)
    fullness = np.linspace(0, 1, LANES)[:, None, None]
    densities = fullness * np.divide(habitat.class_sites, habitat.sites)[:, None] * np.ones(species)
    periods = CompiledForcing(model).periods([_PERIODS_SEEN * model.forcing.period], range(LANES), checked=0)
    seen = []
    while not periods.done:
        rates = periods.advance(densities).rates
        assert rates is not None
        inhabited = np.flatnonzero(habitat.class_sites)
        rules, efforts = (field[:, inhabited].max(axis=(0, 1)) for field in (rates.rules, rates.effort))
        seen.append((rules, rates.quota.max(axis=0), efforts))
    return Rates(*(np.max(field, axis=0) for field in zip(*seen, strict=True)))


def _acts_without(rule: Rule, table: _Floats, states: set[int]) -> bool:
    """Whether `rule` can act where no neighbour is in one of `states`."""
    return bool(table[tuple(0 if counted <= states else slice(None) for counted in rule.near)].any())
