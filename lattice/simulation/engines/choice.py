"""Which engine runs a model."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lattice.core.arguments import ENGINES, keyword
from lattice.core.memory import available_memory
from lattice.model.definition import LatticeModel
from lattice.model.rates import constant_rates
from lattice.simulation.engines.encoding import is_plain
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.lanes.memory import shiftable_axes
from lattice.simulation.engines.protocol import Engine
from lattice.simulation.engines.reference import ReferenceEngine
from lattice.simulation.engines.scalar import ScalarEngine
from lattice.simulation.engines.scalar.batch import listed_at_start
from lattice_kernels.lanes.layout import MOST_PARTNERS

ENGINE_CLASSES: dict[str, Callable[[LatticeModel], Engine]] = {
    "lanes": LanesEngine,
    "scalar": ScalarEngine,
    "reference": ReferenceEngine,
}
WIDTHS = {"lanes": LanesEngine.width, "scalar": ScalarEngine.width, "reference": ReferenceEngine.width}

_SHARED_BYTES = 20  # for each site of the frame, the most that the maps shared by all batches take to build

# About what one batch of lanes costs in scalar replicas, on a lattice of the usual size.
_FEWEST_FOR_LANES = 6
# Lanes try a failing stock at the highest effort. Past this multiple of the events' rate, scalar is quicker.
_MOST_EFFORT_FOR_LANES = 200
# From a start map, lanes must differ in this share of their animals' places, or keeping them apart costs more than
# lanes gain.
_LEAST_UNLIKE = 0.3
# A listed site costs about what a thousand sites do in one lane. On a smaller lattice than this a lane costs little
# anyway, and a few founders soon fill it.
_MOST_LISTED_SHARE, _FEWEST_SPARSE_SITES = 1e-3, 2**16


def choose_engine(model: LatticeModel, requested: str, replicas: int) -> str:
    """The engine to use. It never depends on the number of workers, so neither does the result."""
    requested = keyword("engine", requested, ENGINES)
    if requested != "auto":
        return requested
    suits_lanes = replicas >= _FEWEST_FOR_LANES and len(model.ranges) <= MOST_PARTNERS
    if suits_lanes and not starts_sparse(model) and _starts_unlike(model):
        events, effort = _rates_per_site(model)
        needed = memory_needed(model, "lanes", 1)
        if effort <= _MOST_EFFORT_FOR_LANES * events and (needed < 2**26 or needed < available_memory()):
            return "lanes"
    return "scalar"


def starts_sparse(model: LatticeModel) -> bool:
    """Whether so few sites start active that `scalar`, which then lists them, is the quickest for any ensemble."""
    return model.habitat.sites >= _FEWEST_SPARSE_SITES and listed_at_start(model)[1] <= _MOST_LISTED_SHARE


def memory_needed(model: LatticeModel, engine: str, batches: int) -> int:
    """Bytes that this many batches take while they run."""
    scalar = 1 if all(is_plain(model, rule) for rule in model.rules) else 5  # with its list of sites
    per_site = {"lanes": 32 * len(model.species).bit_length() + 4, "scalar": scalar, "reference": 1000}[engine]
    return model.habitat.classes.size * (_SHARED_BYTES + batches * per_site)


def event_rate(model: LatticeModel) -> float:
    """A bound on the events per site and unit of time: the scale of the work."""
    return _rates_per_site(model)[0]


@lru_cache(1)  # a job asks several times
def _rates_per_site(model: LatticeModel) -> tuple[float, float]:
    """A bound on the events, and the rate at which lanes must attempt harvests while stocks fail."""
    habitat, rates = model.habitat, constant_rates(model)
    effort, quota = rates.effort[0].max(axis=0), rates.quota[0]
    fished = np.dot(habitat.class_sites, habitat.fished) / habitat.sites
    by_rule = [rates.rules[0, :, columns].max() for columns in model.rule_columns]
    events = sum(by_rule) + np.minimum(effort * fished, quota).sum()
    return float(events), float(np.minimum(effort, quota * habitat.sites).sum() * fished)


def _starts_unlike(model: LatticeModel) -> bool:
    """Whether lanes start from draws of their own, or from a map that their shifts make unlike."""
    if (start := model.start_map) is None:
        return True
    axes = shiftable_axes(model.habitat)
    shifted = np.roll(start, [3 * start.shape[axis] // 8 for axis in axes], axes) if axes else start
    rare = np.bincount(start.ravel()).argmax() != start
    return bool((start != shifted)[rare].sum() >= _LEAST_UNLIKE * rare.sum())
