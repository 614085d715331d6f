"""Entries that read each other, in an order in which they can be worked out."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from lattice.core.errors import ModelError
from lattice.model.language.expressions import Expression


def in_order_of_use(
    table: str, entries: Mapping[str, Expression], remedy: str = "break the circle", reads_own: bool = False
) -> dict[str, Expression]:
    """`entries`, each after those that it reads. With `reads_own`, an entry's own name is the value it replaces."""
    needs = {
        key: [name for name in entry.names if name in entries and not (reads_own and name == key)]
        for key, entry in entries.items()
    }
    try:
        return {key: entries[key] for key in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        circle = " -> ".join(f"{table}.{key}" for key in error.args[1])
        raise ModelError(f"{circle} depend on each other; {remedy}") from None
