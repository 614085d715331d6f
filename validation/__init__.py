"""Checks of the engines against exact and published values. The tests run their quick forms."""
