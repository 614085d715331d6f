"""From maps to the grid of sites."""
