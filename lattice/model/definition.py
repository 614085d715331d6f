"""Models: checked, immutable, and the one input of everything else."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.files.document import Document
from lattice.model.files.overrides import apply_overrides
from lattice.model.files.writing import to_toml
from lattice.model.harvest import Harvest, build_harvest
from lattice.model.landscape.geography import Geography, build_geography, warn_of_surprises
from lattice.model.landscape.habitat import Habitat
from lattice.model.language.expressions import Expression, parse_expression
from lattice.model.rules import Rule, build_rate, build_rule, is_zero

MAX_SPECIES = 15


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A lattice model or an equation model. Get one from `lattice.load`; it cannot be changed.

    Attributes:
        name: The preset's name, or the file's.
        species: The species, in the order that results use.
        parameters: Each parameter's value.
    """

    name: str
    species: tuple[str, ...]
    parameters: Mapping[str, float]
    _document: Document = field(repr=False)

    @property
    def description(self) -> str:
        """The model file's own line about itself."""
        return str(self._document.get("description", ""))

    def replace(self, overrides: Mapping[str, object]) -> "Model":
        """A copy with some settings changed, such as `{"h": 0.01, "habitat.reserve": 0.3}`."""
        document = apply_overrides(self._document, overrides)
        if isinstance(self, LatticeModel) and _grid_settings(document) == _grid_settings(self._document):
            # A sweep over rates shares one grid, however large its maps are.
            return build_model(self.name, document, Geography(self.habitat, self.start_map))
        return warn_about(build_model(self.name, document))

    def to_toml(self) -> str:
        """The whole model, maps included, as the text of a model file."""
        return self._text

    @cached_property
    def _text(self) -> str:
        return to_toml(self._document)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[object, ...]:
        return build_model, (self.name, self._document)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.species)}>"


@dataclass(frozen=True, eq=False, repr=False)
class LatticeModel(Model):
    """Rules on a habitat. It starts from `start_map` if it has one, else from the densities `initial`."""

    rules: tuple[Rule, ...]
    harvests: tuple[Harvest, ...]
    habitat: Habitat
    initial: tuple[float, ...]
    start_map: NDArray[np.uint8] | None


@dataclass(frozen=True, eq=False, repr=False)
class EquationModel(Model):
    """One equation for each species. Each of `terms` may read those before it."""

    terms: Mapping[str, Expression]
    equations: tuple[Expression, ...]
    initial: tuple[float, ...]


def require_model(model: object) -> Model:
    """`model`, or an error that says how to get one."""
    if not isinstance(model, Model):
        raise ModelError(f"model = {quoted(model)} is not a model; get one from lattice.load")
    return model


def require_lattice(model: object, action: str) -> LatticeModel:
    """`model`, or an error that says what to use in place of `action`."""
    checked = require_model(model)
    if not isinstance(checked, LatticeModel):
        raise ModelError(
            f"{action} needs a lattice model, but {checked.name} is an equation model; use `lattice solve` "
            "(or `lattice equilibria`, `lattice bifurcate`, `lattice sweep`)"
        )
    return checked


def warn_about(model: Model) -> Model:
    """`model`, after any warnings about what its maps yield."""
    if isinstance(model, LatticeModel):
        warn_of_surprises(model._document, Geography(model.habitat, model.start_map))
    return model


def build_model(name: str, document: Document, geography: Geography | None = None) -> Model:
    """Check `document` as a whole, and work out its rates, its start and (unless given) its `geography`."""
    is_lattice = "equations" not in document
    if not is_lattice and "rules" in document:
        raise ModelError(f"{name} has both rules and equations; a model has one or the other")
    for key in ("species", "rules" if is_lattice else "equations", "initial"):
        if key not in document:
            raise ModelError(f"{name} has no {key}; a model needs species, initial, and rules or equations")
    for table in ("terms",) if is_lattice else ("harvest", "habitat"):
        if table in document:
            raise ModelError(
                f"{name}: {table} does not apply to {'a lattice' if is_lattice else 'an equation'} model; "
                "remove that setting"
            )
    species, parameters = document["species"], MappingProxyType(dict(document.get("parameters", {})))
    if not is_lattice and "map" in document["initial"]:
        raise ModelError(f"{name}: initial.map does not apply to an equation model; give start values")
    densities = {key: text for key, text in document["initial"].items() if key != "map"}
    declared = set(species)
    for key in densities:
        if key not in declared:
            raise ModelError(
                f"initial.{key} = {quoted(densities[key])} names an unknown species; {suggest(key, species)}"
            )
    initial = tuple(build_rate(f"initial.{key}", densities.get(key, "0"), parameters).value for key in species)
    if is_lattice:
        return _lattice_model(name, species, parameters, document, initial, geography)
    return _equation_model(name, species, parameters, document, initial)


def _grid_settings(document: Document) -> tuple[object, ...]:
    return document.get("habitat"), document["initial"].get("map"), document["species"]


def _lattice_model(
    name: str,
    species: tuple[str, ...],
    parameters: Mapping[str, float],
    document: Document,
    initial: tuple[float, ...],
    geography: Geography | None,
) -> Model:
    if len(species) > MAX_SPECIES:
        raise ModelError(f"species has {len(species)} names; a lattice model can have {MAX_SPECIES}")
    if sum(initial) > 1 + 1e-12:
        parts = ", ".join(f"initial.{key} = {value:g}" for key, value in zip(species, initial, strict=True))
        raise ModelError(f"start densities add up to {sum(initial):.12g} ({parts}); lower them to at most 1")
    checked = [build_rule(text, rate, species, parameters) for text, rate in document["rules"].items()]
    rules = tuple(rule for rule in checked if not is_zero(rule.rate.expression.text))
    harvests = tuple(
        build_harvest(key, entry, species, parameters) for key, entry in document.get("harvest", {}).items()
    )
    habitat, start_map = geography or build_geography(document)
    return LatticeModel(name, species, parameters, document, rules, harvests, habitat, initial, start_map)


def _equation_model(
    name: str,
    species: tuple[str, ...],
    parameters: Mapping[str, float],
    document: Document,
    initial: tuple[float, ...],
) -> Model:
    written_terms, written = document.get("terms", {}), document["equations"]
    known = Counter([*species, *parameters, *written_terms])
    for key, uses in known.items():
        if uses > 1:
            raise ModelError(f"{key!r} names more than one species, parameter or term; rename one")
    declared = set(species)
    for key in written:
        if key not in declared:
            raise ModelError(f"equations.{key} names an unknown species; {suggest(key, species)}")
    for key in species:
        if key not in written:
            raise ModelError(f'species {key!r} has no equation; add {key} = "..." under [equations]')
    terms = {key: parse_expression(text, f"terms.{key}", known) for key, text in written_terms.items()}
    equations = tuple(parse_expression(written[key], f"equations.{key}", known) for key in species)
    return EquationModel(name, species, parameters, document, _in_order_of_use(terms), equations, initial)


def _in_order_of_use(terms: Mapping[str, Expression]) -> Mapping[str, Expression]:
    needs = {key: [name for name in term.names if name in terms] for key, term in terms.items()}
    try:
        return MappingProxyType({key: terms[key] for key in TopologicalSorter(needs).static_order()})
    except CycleError as error:
        raise ModelError(f"terms {' -> '.join(error.args[1])} depend on each other; break the circle") from None
