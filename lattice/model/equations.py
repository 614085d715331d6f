"""The [equations] and [terms] of an equation model, checked."""

from collections import Counter
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

from lattice.core.errors import ModelError, suggest
from lattice.model.language.expressions import Expression, parse_expression
from lattice.model.ordering import in_order_of_use


def build_equations(
    document: Mapping[str, Any], parameters: Collection[str]
) -> tuple[Mapping[str, Expression], tuple[Expression, ...]]:
    """The terms, each after those that it reads, and each species' equation."""
    species, written_terms, written = document["species"], document.get("terms", {}), document["equations"]
    known = Counter([*species, *parameters, *written_terms])
    for key, uses in known.items():
        if uses > 1:
            setting = f"terms.{key}" if key in written_terms else f"parameters.{key}"
            raise ModelError(f"{setting}: {key!r} names more than one species, parameter or term; rename one")
    declared = set(species)
    for key in written:
        if key not in declared:
            raise ModelError(f"equations.{key} names an unknown species; {suggest(key, species)}")
    for key in species:
        if key not in written:
            raise ModelError(f'species {key!r} has no equation; add {key} = "..." under [equations]')
    terms = {key: parse_expression(text, f"terms.{key}", known) for key, text in written_terms.items()}
    equations = tuple(parse_expression(written[key], f"equations.{key}", known) for key in species)
    return MappingProxyType(in_order_of_use("terms", terms)), equations
