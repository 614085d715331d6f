"""Refusing work that would not fit in memory, before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from lattice.core.errors import ModelError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For versions 2 and 1 of Linux's control groups: the controller's name, and its files for the limit and the use.
_GROUP_FILES = {"": ("memory.max", "memory.current"), "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes")}

_KEPT_BACK = 2**28  # of a limit on addresses, for the stacks and heaps of threads and for compiled code


def available_memory() -> int:
    """Bytes that this process can still take, within the limits of its machine, container, cluster job and shell."""
    machine: int = psutil.virtual_memory().available
    return max(min([machine, *_room_in_groups(), *_room_under_ulimit()]), 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `ModelError` unless `needed` bytes are free."""
    if needed < 2**26:  # not worth the system calls
        return
    available = available_memory()
    if needed > available:
        raise ModelError(
            f"{what} needs {needed / 2**30:.3g} GiB, but {available / 2**30:.3g} GiB of memory is free; {remedy}"
        )


def _room_in_groups() -> Iterator[int]:
    """A limit may be set on this process's control group or on any above it."""
    entries = [["0", "", "/"]]
    with suppress(OSError):
        entries += [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    for _, controller, name in entries:
        if controller in _GROUP_FILES:
            group = Path(name.lstrip("/"))
            for folder in (_GROUPS / controller / place for place in (group, *group.parents)):
                with suppress(OSError, ValueError):  # no such group, or "max"
                    limit, used = (int((folder / file).read_text()) for file in _GROUP_FILES[controller])
                    yield limit - used + _cached_files(folder)


def _cached_files(group: Path) -> int:
    """Bytes that count as used, but that the system gives up when they are needed."""
    counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    return sum(int(counts.get(f"total_{name}", counts.get(name, 0))) for name in ("active_file", "inactive_file"))


def _room_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # other systems have no such limits, or do not enforce them
        import resource

        for name, use in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(name)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), use) - _KEPT_BACK
