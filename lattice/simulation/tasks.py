"""A job's tasks as work for a runner."""

from collections.abc import Iterable, Iterator
from dataclasses import fields

from lattice.simulation.engines.choice import memory_needed
from lattice.simulation.job import Outcome, Task, run_task
from lattice.simulation.runner import Runner
from lattice.simulation.warmup import compile_engine
from lattice.simulation.work import Arrays, Report, Work, fingerprint_of


class LatticeWork(Work):
    def __init__(self, task: Task) -> None:
        self.task, self.name, self.replicas = task, task.name, task.replicas
        self.fingerprint = fingerprint_of(task.replicas, *(getattr(task.job, entry.name) for entry in fields(task.job)))

    def run(self, report: Report) -> Arrays:
        return run_task(self.task, report)._asdict()

    def prepare(self, announce: bool) -> None:
        compile_engine(self.task.job.engine, announce)
        self.task.job.prepared  # noqa: B018 - built here, so that threads do not each build it

    def memory(self, tasks: int) -> int:
        return memory_needed(self.task.job.model, self.task.job.engine, tasks)


def run_tasks(runner: Runner, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
    for work, arrays in runner.run(map(LatticeWork, tasks)):
        yield work.task, Outcome(**arrays)
