"""Equations derived from a lattice model's rules."""
