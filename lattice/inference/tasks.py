"""Evaluating many points through a `Runner`, which brings threads, executors, checkpoints and progress."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice.inference.arrays import Array
from lattice.inference.simulators import Given, Runs, Simulator
from lattice.simulation.runner import Runner
from lattice.simulation.work import Arrays, Report, Work, fingerprint_of

# What the runs of a task follow is numbered from 0, and whatever it draws besides follows this.
_OWN_DRAWS = 2**31


class Bench(NamedTuple):
    """What a task gives its measure: a way to run replicas, and random numbers for anything else."""

    run: Callable[[Array, Given], Runs]  # takes the times to record
    random: np.random.Generator


# It reduces runs to what is wanted of them where they are made, so that little is sent, stored or held.
# It must be fit to pickle.
Measure = Callable[[Array, Bench], Arrays]


class Evaluator:
    """Each evaluation has its own stream. So the same calls in the same order give the same results, and under a
    checkpoint they are read back.
    """

    def __init__(self, runner: Runner, simulator: Simulator) -> None:
        self._runner, self._simulator, self._calls = runner, simulator, 0
        self.simulations = 0

    def __call__(self, measure: Measure, points: Array, runs: int = 1, context: object = "") -> Arrays:
        """`measure` of `points`, joined along the first axis.

        It makes `runs` replicas for each point. `context` is whatever it depends on that the study's settings do
        not fix.
        """
        self._calls += 1
        self.simulations += len(points) * runs
        size = max(self._simulator.batch * min(runs, 4) // runs, 1)
        tasks = [
            _Task(self._simulator, measure, part, runs, context, self._runner.seed, (self._calls, number))
            for number, part in enumerate(np.split(points, range(size, len(points), size)))
        ]
        outcomes = {task.name: outcome for task, outcome in self._runner.run(tasks)}
        ordered = [outcomes[task.name] for task in tasks]
        return {key: np.concatenate([outcome[key] for outcome in ordered]) for key in ordered[0]}


@dataclass(eq=False)
class _Task(Work):
    simulator: Simulator
    measure: Measure
    points: Array
    runs: int
    context: object
    seed: int
    stream: tuple[int, int]
    name: str = field(init=False)
    replicas: range = field(init=False)

    def __post_init__(self) -> None:
        self.name, self.replicas = "{}-{}".format(*self.stream), range(len(self.points) * self.runs)

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        return fingerprint_of(self.points, self.runs, self.context)

    def run(self, report: Report) -> Arrays:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*self.stream, _OWN_DRAWS)))
        bench = Bench(lambda times, given: self.simulator.run(times, given, self.seed, self.stream, report), random)
        with np.errstate(all="ignore"):  # the logarithm of an extinct population is meant to be minus infinity
            return self.measure(self.points, bench)

    def prepare(self, announce: bool) -> None:
        self.simulator.prepare(announce)

    def memory(self, tasks: int) -> int:
        return self.simulator.memory(tasks)
