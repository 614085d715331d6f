"""The three samplers of a lattice model's chain."""
