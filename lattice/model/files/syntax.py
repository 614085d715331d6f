"""Moved."""

from lattice.model.sources.syntax import *  # noqa: F403
