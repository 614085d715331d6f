"""Where to start a search for roots."""

import numpy as np

from lattice.meanfield.equilibria.newton import LARGEST, usual_size
from lattice.meanfield.system import Array, Mask, System

_POINTS_PER_DECADE = 100


def scatter(system: System, supports: Mask, known: Array, random: np.random.Generator) -> Array:
    """One start on each of `supports`. Its sizes are drawn around the model's start and the `known` roots."""
    count, size = supports.shape
    if not system.searchable:  # a trajectory from far out would only take longer
        return on_totals(
            system, system.uncorrelated(random.uniform(0.1, 1, (count, len(system.populations)))) * supports
        )
    if system.bounded:
        weights = random.exponential(size=(count, len(system.populations))) ** random.choice([0.5, 1, 3], (count, 1))
        return on_totals(system, system.uncorrelated(weights) * random.lognormal(0, 0.3, (count, size)) * supports)
    hints = np.vstack((system.start, np.ones(size), known))
    centres = hints[random.integers(len(hints), size=(count, size)), np.arange(size)]
    decades = random.uniform(-1, 1, (count, size)) * random.choice([0.5, 1, 2, 5, 11], (count, 1))
    return on_totals(system, np.where(centres > 0, centres, usual_size(system)) * 10**decades * supports)


def own_start(system: System, faces: Mask) -> Array:
    """The model's start, with a trace of each variable that is 0 there but will not stay so."""
    face = faces[faces[:, system.start > 0].all(axis=1)][:1]
    return np.where(system.start > 0, system.start, 1e-9 * min(usual_size(system), 1)) * face


def on_totals(system: System, states: Array) -> Array:
    """`states`, with each pool in turn scaled to its total. One that has negative weights is left as it is."""
    for weights, total in zip(system.pools, system.totals, strict=True):
        if total > 0 and weights.min() >= 0:
            sums = states @ weights
            states = np.where(weights > 0, states * (total / np.where(sums > 0, sums, 1))[:, None], states)
    return states


def sign_changes(system: System, bases: Array) -> Array:
    """The states at which a variable's rate changes sign, however steeply, as it alone is moved from one of `bases`."""
    size, usual = len(system.start), usual_size(system)
    least, most = np.log10(min(usual, 1) / LARGEST), np.log10(max(usual, 1) * LARGEST)
    grid, axes = 10 ** np.arange(least, most, 1 / _POINTS_PER_DECADE), np.eye(size, dtype=bool)
    brackets = [np.zeros((0, 4), int)]
    for number, base in enumerate(bases):
        signs = np.sign([system.rates(np.where(axis, grid[:, None], base))[:, k] for k, axis in enumerate(axes)])
        moved, place = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
        brackets.append(np.column_stack((np.full_like(moved, number), moved, place, signs[moved, place] > 0)))
    origin, moved, place, positive = np.concatenate(brackets).T
    states, along, low, high = bases[origin], axes[moved], grid[place], grid[place + 1]
    for _ in range(48 if len(states) else 0):
        states[along] = middle = (low + high) / 2
        further = (system.rates(states)[along] > 0) == positive
        low, high = np.where(further, middle, low), np.where(further, high, middle)
    return np.asarray(states)
