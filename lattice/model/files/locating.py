"""Moved."""

from lattice.model.sources.locating import *  # noqa: F403
