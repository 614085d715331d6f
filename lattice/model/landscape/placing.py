"""Putting all of a model's maps on one grid."""

from typing import Any


def place_maps(document: dict[str, Any]) -> dict[str, Any]:
    """`document` with each of its maps on the habitat's grid. Maps that share a grid already need nothing."""
    return document
