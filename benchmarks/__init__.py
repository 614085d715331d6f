"""Timings, run by scripts/bench. Speed is always a ratio within one run."""
