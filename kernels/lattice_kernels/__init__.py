"""The compiled engines of lattice-harvest: arrays in, arrays out. Not a public interface."""
