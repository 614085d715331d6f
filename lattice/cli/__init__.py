"""The `lattice` command, a thin shell over the public functions."""
