"""Warnings about input that is valid but unlikely to be what was meant."""

import inspect
import warnings


def caution(message: str) -> None:
    """Issue a `UserWarning` that points at the caller's own line, not at this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lattice."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
