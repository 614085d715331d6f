"""The lanes engine, from the model's side."""

from lattice.simulation.engines.lanes.batch import LanesEngine

__all__ = ["LanesEngine"]
