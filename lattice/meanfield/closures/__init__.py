"""Equations derived from a lattice model's rules.

This is the one list of closures. The command line reads it before it needs numpy, so each class is named, not imported.
"""

# Simplest first.
CLOSURE_CLASSES = {
    "mean-field": "lattice.meanfield.closures.sites:MeanFieldClosure",
    "patch": "lattice.meanfield.closures.sites:PatchClosure",
    "pair": "lattice.meanfield.closures.clusters:PairClosure",
    "block": "lattice.meanfield.closures.clusters:BlockClosure",
}
CLOSURES = tuple(CLOSURE_CLASSES)
DEFAULT_CLOSURE = CLOSURES[0]
# These apply to every lattice model, and are what `compare` gives unless asked for others.
BASIC_CLOSURES = CLOSURES[:3]
