"""Connecting to a Dask scheduler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lattice.core.errors import ModelError, quoted

if TYPE_CHECKING:
    from lattice.simulation.executors import DaskClient

_PATIENCE = 4  # seconds


@contextmanager
def connect(address: str | None) -> "Iterator[DaskClient | None]":
    """A client of the scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            "--scheduler needs the extra 'cluster'; run pip install \".[cluster]\" in a clone of lattice-harvest"
        ) from None
    # Dask would log a lost scheduler in pages of tracebacks; the runner says it in a line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise ModelError(
            f"--scheduler {quoted(address)} did not answer within {_PATIENCE} s; start `dask scheduler`, and "
            "give the address that it prints"
        ) from None
    with client:
        if not client.nthreads():
            print(f"{address} has no workers yet; waiting for `dask worker {address}`.", flush=True)
        yield client
