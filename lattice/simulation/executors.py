"""Executors that the user brings, and how their loss shows."""

from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, Protocol

from lattice.core.errors import ModelError, SolverError, quoted


class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Any: ...


def as_executor(executor: object) -> Executor | None:
    if executor is None or isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        # Not pure, or Dask would hash each task to look for repeats.
        return as_executor(executor.get_executor(pure=False))
    raise ModelError(f"executor = {quoted(executor)} must be a concurrent.futures executor or a Dask client")


def is_loss(error: BaseException) -> bool:
    """Whether `error` comes from the executor itself, and not from a task."""
    return isinstance(error, BrokenExecutor | CancelledError) or type(error).__module__.startswith("distributed.")


def loss_of_workers(cause: BaseException, is_kept: bool) -> Exception:
    """The error to raise for `cause`. That of a broken pool keeps its class, for those who catch it."""
    advice = (
        "Finished work is kept: repeat the same command or call, with workers that are running, to resume"
        if is_kept
        else "Start them again and repeat the call; with checkpoint=, it would resume from the finished work"
    )
    reason = quoted(cause, 80).rstrip(".") or "their tasks were cancelled"
    error = type(cause) if isinstance(cause, BrokenExecutor) else SolverError
    return error(f"the workers were lost or shut down ({reason}). {advice}")
