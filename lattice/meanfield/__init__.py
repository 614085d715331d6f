"""Deterministic theory: closures, integration, equilibria and continuation."""
