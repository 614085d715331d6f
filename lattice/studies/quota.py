"""The largest quota that is safe at a stated risk."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy import optimize

from lattice.core.arguments import ENGINES, EVERY, FLOOR, PATCHES, QUOTA_TIME, REPLICAS, RISK, keyword, whole
from lattice.core.caution import caution
from lattice.core.errors import ModelError
from lattice.core.provenance import provenance
from lattice.core.timeline import record_times
from lattice.meanfield.closures import BASIC_CLOSURES
from lattice.meanfield.integration.solve import solve_at
from lattice.model.definition import Model
from lattice.simulation.engines.choice import choose_engine
from lattice.simulation.executors import DaskClient
from lattice.simulation.job import Job
from lattice.simulation.runner import Resources, Runner, open_runner
from lattice.simulation.statistics import wilson_interval
from lattice.simulation.tasks import run_tasks
from lattice.studies.collapse import Question, pose
from lattice.studies.search import TRIALS, Trial, find_crossing

_FEWEST_EVENTS = 4  # that a trial must expect at the accepted risk, to tell on which side it lies
_MOST_REPLICAS = 1e9  # that a risk may call for; days of computing on the smallest lattice


@dataclass(frozen=True)
class SafeQuota:
    """What `safe_quota` found. `lattice.save` and `lattice.plot` take it.

    Attributes:
        value: The safe quota. It is NaN if even 0 is not safe, and infinite if every quota is.
        low: The lower end of its 95% interval.
        high: The upper end.
        status: "found", "none safe" or "all safe".
        realised_yield: The mean catch per habitat site and unit of time at that quota.
        closures: The quota that each closure would allow on the same criterion.
    """

    value: float
    low: float
    high: float
    status: str
    realised_yield: float
    closures: dict[str, float]
    _dataset: xr.Dataset = field(repr=False, compare=False)

    def to_dataset(self) -> xr.Dataset:
        """The same, with the risk curve: `trial_risk` against `trial_quota`."""
        return self._dataset.copy()


def safe_quota(
    model: Model,
    parameter: str | Sequence[str] | None = None,
    time: float = QUOTA_TIME,
    risk: float = RISK,
    seed: int | None = None,
    *,
    species: str | Sequence[str] | None = None,
    patch: str = "open",
    floor: float = FLOOR,
    every: float = EVERY,
    replicas: int = REPLICAS,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SafeQuota:
    """Find the largest quota whose chance of collapse by `time` is at most `risk`.

    Collapse means that one of `species` holds under `floor` of the sites of `patch` at a recorded time. The
    chance is taken to rise with the quota. Arguments not listed here are those of `simulate`.

    Args:
        parameter: The parameter that sets the quota or effort, or several to hold equal, such as
            `["h", "h2"]`. By default, that of the model's first harvest.
        species: By default, those that `parameter` harvests.
        patch: "open", "reserve" or "both".
        replicas: Runs in a trial; the search takes about 80 trials. It is raised, with a warning, to 4 / risk.
    """
    question = pose(model, parameter, species, patch, floor, risk, record_times(time, every))
    search = QuotaSearch(question, replicas, engine)
    arguments = search.arguments(every)
    settings = {"kind": "quota", "model": model.to_toml(), **arguments}
    with open_runner(Resources(workers, executor, checkpoint, progress), settings, seed, search.budget) as runner:
        found = search.run(runner)
    found.attrs = provenance("quota", model.to_toml(), model.name, **arguments, seed=runner.seed)
    value, low, high, realised_yield = (float(found[name]) for name in ("quota", "low", "high", "realised_yield"))
    closures = dict(zip(BASIC_CLOSURES, found["closure_quota"].values.tolist(), strict=True))
    return SafeQuota(value, low, high, found["status"].item(), realised_yield, closures, found)


class QuotaSearch:
    """One search. Each of its trials is a fresh ensemble, seeded by its place in the sequence."""

    def __init__(self, question: Question, replicas: int, engine: str) -> None:
        self._question = question
        self._trials: list[Trial] = []
        rarer = min(question.risk, 1 - question.risk)
        if (needed := _FEWEST_EVENTS / rarer * TRIALS) > _MOST_REPLICAS:
            raise ModelError(
                f"risk = {question.risk:.15g} would take about {needed:.0e} replicas to see; keep it at least "
                f"{_FEWEST_EVENTS * TRIALS / _MOST_REPLICAS:g} from 0 and 1, or raise floor to be more cautious"
            )
        self._replicas = max(whole("replicas", replicas), math.ceil(_FEWEST_EVENTS / rarer))
        if self._replicas > replicas:
            caution(
                f"replicas = {replicas} is too few to see risk = {question.risk:g}; each trial takes "
                f"{self._replicas:,}, about {self._replicas * TRIALS:,} in all"
            )
        self._engine, self.budget = keyword("engine", engine, ENGINES), self._replicas * TRIALS
        self._job(0.0, 1, 0, 0)  # so that what cannot run is refused before anything is written

    def arguments(self, every: float) -> dict[str, str | float]:
        question = self._question
        return {
            "parameter": ",".join(question.parameters),
            "collapse_species": ",".join(question.species),
            "collapse_patch": question.patch,
            "floor": question.floor,
            "risk": question.risk,
            "time": question.times[-1],
            "every": float(every),
            "replicas": self._replicas,
            "engine": self._engine,
        }

    def run(self, runner: Runner, label: tuple[int, ...] = ()) -> xr.Dataset:
        question = self._question
        closures = [_closure_quota(question, method) for method in BASIC_CLOSURES]
        # A power of two, so that the last digits of a solver cannot change the sequence of trials.
        guess = min((quota for quota in closures if 0 < quota < math.inf), default=question.ceiling / 64)
        answer = find_crossing(
            lambda quotas, size: self._experiment(runner, label, quotas, size),
            question.risk,
            2.0 ** math.ceil(math.log2(guess)),
            question.ceiling,
        )
        quotas, replicas, collapses, yields, effects = np.array(sorted(self._trials)).T
        runner.skip(self.budget - int(replicas.sum()))
        risk_low, risk_high = wilson_interval(collapses / replicas, replicas / effects)
        return xr.Dataset(
            {
                "quota": answer.value,
                "low": answer.low,
                "high": answer.high,
                "status": answer.status,
                "realised_risk": answer.check.chance,
                "realised_yield": answer.check.mean_yield,
                "sites": ("patch", list(question.model.habitat.patch_sites)),
                "closure_quota": ("closure", closures),
                "trial_quota": ("trial", quotas),
                "trial_replicas": ("trial", replicas.astype(int)),
                "trial_risk": ("trial", collapses / replicas),
                "trial_risk_low": ("trial", risk_low),
                "trial_risk_high": ("trial", risk_high),
                "trial_yield": ("trial", yields),
            },
            {"closure": list(BASIC_CLOSURES), "patch": list(PATCHES)},
        )

    def _job(self, quota: float, size: int, seed: int, number: int) -> Job:
        model, replicas = self._question.model_at(quota), size * self._replicas
        return Job(
            model,
            choose_engine(model, self._engine, replicas),
            self._question.times,
            replicas,
            seed,
            (number,),
        )

    def _experiment(self, runner: Runner, label: tuple[int, ...], quotas: Sequence[float], size: int) -> list[Trial]:
        question, first = self._question, len(self._trials)
        jobs = {first + index: self._job(quota, size, runner.seed, first + index) for index, quota in enumerate(quotas)}
        collapses, caught = dict.fromkeys(jobs, 0), dict.fromkeys(jobs, 0)
        tasks = (task for number, job in jobs.items() for task in job.tasks((*label, number)))
        for task, outcome in run_tasks(runner, tasks):
            collapses[task.label[-1]] += int((question.margin(outcome.counts) < 0).sum())
            caught[task.label[-1]] += int(outcome.caught[:, -1, question.harvested].sum())
        exposure = question.model.habitat.sites * (float(question.times[-1]) or 1)
        self._trials += [
            Trial(
                quota,
                job.replicas,
                collapses[number],
                caught[number] / job.replicas / exposure,
                job.design_effect,
            )
            for quota, (number, job) in zip(quotas, jobs.items(), strict=True)
        ]
        return self._trials[first:]


def _closure_quota(question: Question, method: str) -> float:
    """The largest quota at which a closure does not collapse."""

    def margin(quota: float) -> float:
        density = solve_at(question.model_at(quota), question.times, method).density.values
        return float(question.margin(density * question.model.habitat.sites))

    if margin(0) < 0:
        return math.nan
    safe, unsafe = 0.0, question.ceiling / 64
    while margin(unsafe) >= 0:
        if unsafe >= question.ceiling:
            return math.inf
        safe, unsafe = unsafe, 4 * unsafe
    return float(optimize.brentq(margin, safe, unsafe, rtol=1e-6))
