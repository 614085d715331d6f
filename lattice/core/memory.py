"""Refusing work that would not fit in memory, before anything is allocated."""

from pathlib import Path

import psutil

from lattice.core.errors import ModelError

# A container's or cluster job's limit, which psutil does not see.
_GROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    """Bytes that this process can still take."""
    available: int = psutil.virtual_memory().available
    try:
        return min(available, int(_GROUP_LIMIT.read_text()) - int(psutil.Process().memory_info().rss))
    except (OSError, ValueError):
        return available


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `ModelError` unless `needed` bytes are free."""
    if needed < 2**26:  # not worth the system calls
        return
    available = available_memory()
    if needed > available:
        raise ModelError(
            f"{what} needs {needed / 2**30:.3g} GiB, but {available / 2**30:.3g} GiB of memory is free; {remedy}"
        )
