"""Which engine runs a model."""

from collections.abc import Callable

from lattice.core.arguments import ENGINES, keyword
from lattice.core.errors import ModelError
from lattice.core.memory import available_memory
from lattice.model.definition import LatticeModel
from lattice.simulation.engines.encoding import active_harvests
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.protocol import Engine
from lattice.simulation.engines.reference import ReferenceEngine
from lattice.simulation.engines.scalar import ScalarEngine
from lattice_kernels.lanes.state import STATES

ENGINE_CLASSES: dict[str, Callable[[LatticeModel], Engine]] = {
    "lanes": LanesEngine,
    "scalar": ScalarEngine,
    "reference": ReferenceEngine,
}
WIDTHS = {"lanes": LanesEngine.width, "scalar": ScalarEngine.width, "reference": ReferenceEngine.width}

# For each site of the frame: one batch's grid, and the most that the maps shared by all batches take to build.
_BATCH_BYTES = {"lanes": 19, "scalar": 1, "reference": 1000}
_SHARED_BYTES = 16

# One batch of lanes costs about as much as four scalar replicas, but those can be shared among cores.
_FEWEST_FOR_LANES = 6

# Lanes try every open site at the highest effort. Past this multiple of the events' rate, scalar is quicker.
_MOST_EFFORT_FOR_LANES = 8


def choose_engine(model: LatticeModel, requested: str, replicas: int) -> str:
    """The engine to use. It never depends on the number of workers, so neither does the result."""
    requested = keyword("engine", requested, ENGINES)
    fits_lanes = len(model.species) < STATES
    if requested == "lanes" and not fits_lanes:
        raise ModelError(
            f"engine = 'lanes' holds a site in two bits, so serves up to {STATES - 1} species, but {model.name} "
            f"has {len(model.species)}; use engine = 'scalar' or 'auto'"
        )
    if requested != "auto":
        return requested
    # From a start map all lanes are alike, and keeping them apart can cost more than lanes gain.
    suits_lanes = fits_lanes and replicas >= _FEWEST_FOR_LANES and model.start_map is None
    if suits_lanes and _highest_effort(model) <= _MOST_EFFORT_FOR_LANES * event_rate(model):
        needed = memory_needed(model, "lanes", 1)
        if needed < 2**26 or needed < available_memory():
            return "lanes"
    return "scalar"


def memory_needed(model: LatticeModel, engine: str, batches: int) -> int:
    """Bytes that this many batches take while they run."""
    return model.habitat.zones.size * (_SHARED_BYTES + batches * _BATCH_BYTES[engine])


def event_rate(model: LatticeModel) -> float:
    """A bound on the events per site and unit of time: the scale of the work."""
    harvests = active_harvests(model)
    caught = sum(min(h.effort.value, h.quota.value) if h.quota else h.effort.value for h in harvests)
    return sum(rule.rate.value for rule in model.rules) + caught


def _highest_effort(model: LatticeModel) -> float:
    """The rate at which lanes must attempt harvests once the stocks are low, per habitat site."""
    habitat = model.habitat
    return sum(
        min(
            harvest.effort.value,
            harvest.quota.value * habitat.sites if harvest.quota else harvest.effort.value,
        )
        for harvest in active_harvests(model)
    ) * (habitat.patch_sites[1] / habitat.sites)
