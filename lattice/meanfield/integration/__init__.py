"""Following equations through time."""
