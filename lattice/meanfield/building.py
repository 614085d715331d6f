"""From a model and the name of a closure to its equations."""

from pkgutil import resolve_name

from lattice.core.arguments import keyword
from lattice.core.errors import ModelError
from lattice.meanfield.closures import CLOSURE_CLASSES, CLOSURES, DEFAULT_CLOSURE
from lattice.meanfield.closures.closure import Closure
from lattice.meanfield.equations import EquationSystem
from lattice.meanfield.system import System
from lattice.model.definition import EquationModel, LatticeModel, Model, require_model


def applicable_closures(model: Model) -> tuple[str, ...]:
    """The closures that can be derived from `model`, simplest first. An equation model has none."""
    if not isinstance(model, LatticeModel):
        return ()
    return tuple(closure for closure in CLOSURES if not _class_of(closure).obstacle(model))


def check_closure(model: Model, closure: str, argument: str = "method") -> str:
    """The one spelling of `closure`, if it applies to `model`. `argument` is what the user gave it as."""
    spelt = keyword(argument, closure, CLOSURES)
    if not isinstance(require_model(model), LatticeModel) and spelt != DEFAULT_CLOSURE:
        raise ModelError(
            f"{argument} = {spelt!r} needs a lattice model, but {model.name} is an equation model; "
            f"leave the {argument} out"
        )
    if isinstance(model, LatticeModel) and (obstacle := _class_of(spelt).obstacle(model)):
        raise ModelError(f"{argument} = {spelt!r} does not apply to {model.name}: {obstacle}")
    return spelt


def build_closure(model: LatticeModel, closure: str) -> Closure:
    """The equations of a lattice model, under a closure that `check_closure` has passed."""
    return _class_of(closure)(model)


def build_system(model: Model, closure: str) -> System:
    """Like `build_closure`, but an equation model gives its equations as written."""
    if isinstance(model, LatticeModel):
        return build_closure(model, closure)
    assert isinstance(model, EquationModel)
    return EquationSystem(model)


def _class_of(closure: str) -> type[Closure]:
    found: type[Closure] = resolve_name(CLOSURE_CLASSES[closure])
    return found
