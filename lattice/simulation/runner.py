"""Running tasks on threads or an executor, with progress, Ctrl-C and a checkpoint."""

import os
import secrets
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from lattice.core.arguments import whole
from lattice.core.errors import ModelError, quoted
from lattice.core.memory import available_memory
from lattice.simulation.checkpoint import Checkpoint
from lattice.simulation.engines.choice import memory_needed
from lattice.simulation.job import Job, Outcome, Task, run_task
from lattice.simulation.warmup import compile_engine

_TASKS_AWAY = 256  # at once on an executor, whose size is unknown; `workers` raises it


class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Any: ...


@dataclass(frozen=True)
class Resources:
    """Where and how work runs. None of it changes a result."""

    workers: int | None = None
    executor: Executor | DaskClient | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool = False


@contextmanager
def open_runner(
    resources: Resources, settings: Mapping[str, object], seed: int | None, replicas: int
) -> Iterator["Runner"]:
    """A runner for about `replicas` in all. `settings` are whatever else decides the result."""
    workers = _usable_cores() if resources.workers is None else whole("workers", resources.workers)
    chosen_seed = secrets.randbits(31) if seed is None else whole("seed", seed, least=0)
    if chosen_seed >= 2**63:
        raise ModelError(f"seed = {quoted(seed)} is too large to store; use one below 2^63")
    executor = _as_executor(resources.executor)
    with ExitStack() as stack:
        checkpoint = None
        if resources.checkpoint is not None:
            checkpoint = Checkpoint(resources.checkpoint)
            stack.callback(checkpoint.close)
            chosen_seed = checkpoint.claim(settings, chosen_seed, seed is None)
        runner = Runner(chosen_seed, workers, executor, checkpoint)
        if resources.progress:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} replicas, {remaining} left"
            runner.bar = stack.enter_context(tqdm(total=replicas, bar_format=layout, leave=False))
        stack.callback(runner.stop)
        yield runner


class Runner:
    def __init__(self, seed: int, workers: int, executor: Executor | None, checkpoint: Checkpoint | None) -> None:
        self.seed, self._workers, self._executor, self._checkpoint = seed, workers, executor, checkpoint
        self.bar: Any = None
        self._threads = ThreadPoolExecutor(workers, "lattice")
        self._pending: dict[Future[Outcome], Task] = {}
        self._stopping, self._bar_lock = threading.Event(), threading.Lock()

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Yield each task with its outcome, in any order. Only a few are held at a time."""
        for task in tasks:
            if self._checkpoint and (stored := self._checkpoint.read(task)):
                self.skip(len(task.replicas))
                yield task, stored
                continue
            while len(self._pending) >= self._capacity(task.job):
                yield from self._collect()
            if self._executor:
                self._pending[self._executor.submit(run_task, task)] = task
                continue
            compile_engine(task.job.engine, announce=self.bar is not None)
            task.job.prepared  # noqa: B018 - built here, so that threads do not each build it
            self._pending[self._threads.submit(run_task, task, self._report)] = task
        while self._pending:
            yield from self._collect()

    def skip(self, replicas: int) -> None:
        """Take work that need not be done off the progress bar, so that the time left stays true."""
        if self.bar is not None:
            with self._bar_lock:
                self.bar.total = max(self.bar.total - replicas, self.bar.n, 1)

    def stop(self) -> None:
        self._stopping.set()
        for future in self._pending:
            future.cancel()
        self._threads.shutdown()

    def _capacity(self, job: Job) -> int:
        if self._executor:
            return max(_TASKS_AWAY, 2 * self._workers)
        needed = memory_needed(job.model, job.engine, self._workers)
        if needed > 2**28:
            shared = memory_needed(job.model, job.engine, 0)
            fitting = len(self._pending) + (available_memory() - shared) * self._workers // (needed - shared)
            if fitting < self._workers:
                return max(fitting, 1)
        return 2 * self._workers  # a queue, so that no thread waits for this one

    def _collect(self) -> Iterator[tuple[Task, Outcome]]:
        # With a timeout, because on Windows an endless wait does not hear Ctrl-C.
        done = wait(self._pending, timeout=0.25, return_when=FIRST_COMPLETED).done
        for future in sorted(done, key=lambda future: future.exception() is not None):  # keep all that succeeded
            task, outcome = self._pending.pop(future), future.result()
            if self._checkpoint:
                self._checkpoint.write(task, outcome)
            if self._executor:
                self._report(len(task.replicas))
            yield task, outcome

    def _report(self, replicas: float) -> None:
        if self._stopping.is_set():
            raise CancelledError
        if self.bar is not None:
            with self._bar_lock:
                self.bar.total = max(self.bar.total, self.bar.n + replicas)
                self.bar.update(replicas)


def _as_executor(executor: object) -> Executor | None:
    if executor is None or isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        # Not pure, or Dask would hash each task to look for repeats.
        return _as_executor(executor.get_executor(pure=False))
    raise ModelError(f"executor = {quoted(executor)} must be a concurrent.futures executor or a Dask client")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
