"""Former names."""

from lattice.meanfield.building import build_system
from lattice.meanfield.building import check_closure as check_method
from lattice.meanfield.labels import labelled, stacked

__all__ = ["build_system", "check_method", "labelled", "stacked"]
