"""States that do not change, and their stability."""
