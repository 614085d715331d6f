"""Moved."""

from lattice.model.sources.decoding import *  # noqa: F403
