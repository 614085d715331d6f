"""Eigenvalues of an equilibrium, and what they say."""

import numpy as np
from scipy.linalg import qr

from lattice.meanfield.equilibria.newton import is_sharp
from lattice.meanfield.system import Array, Mask, System

# How far a root may lie from the true one: a double root, and one that is sharp.
_POOR, _SHARP = 1e-7, 1e-12


def free_coordinates(system: System, x: Array) -> tuple[Array, Array]:
    """The variables that remain when each pool's largest follows from the rest, and d(all) / d(those)."""
    size, pools = len(x), system.pools
    if not len(pools):
        return np.arange(size), np.eye(size)
    order = qr(pools * (x + 1e-9 * (x.max() or 1)), mode="r", pivoting=True)[1]
    dependent, free = order[: len(pools)], np.sort(order[len(pools) :])
    embedding = np.eye(size)[:, free]
    embedding[dependent] = -np.linalg.solve(pools[:, dependent], pools[:, free])
    return free, embedding


def eigenvalues(system: System, x: Array, sides: Mask | None = None, face: Mask | None = None) -> Array:
    """Those of the directions that the state can take, largest real part first. NaN where there are none.

    Given an invariant `face`, those within it come first, and then those of the absent variables.
    """
    free, embedding = free_coordinates(system, x)
    with np.errstate(all="ignore"):
        matrix = system.linearisation(x, sides)[free] @ embedding
    if not np.isfinite(matrix).all():
        return np.full(len(free), np.nan, complex)
    within = np.ones(len(free), bool) if face is None else face[free]
    blocks = (matrix[np.ix_(block, block)] for block in (within, ~within))
    return np.concatenate([np.sort(np.linalg.eigvals(block).astype(complex))[::-1] for block in blocks])


def resolved_eigenvalues(system: System, x: Array, sides: Mask | None = None, face: Mask | None = None) -> Array:
    """Like `eigenvalues`, but a real part whose sign is within the error of `x` is exactly 0."""
    held = system.sides(x) if sides is None else sides
    values = eigenvalues(system, x, held, face)

    def sign_is_unsure(error: float) -> Mask:
        nudge = error * np.random.default_rng(0).uniform(0.5, 1, len(x))
        nearby = np.array([eigenvalues(system, x * (1 + sign * nudge), held, face).real for sign in (1, -1)])
        return np.asarray((abs(nearby - values.real) > abs(values.real) / 2).any(axis=0))

    unsure = abs(values.real) < 1e-13 * abs(values).max(initial=0)
    if system.bounded:
        # A closure's slopes change gently, so only a real part that is already small can be in doubt.
        if (abs(values.real) < 1e-4 * abs(values).max(initial=0)).any():
            unsure |= sign_is_unsure(_POOR)
    elif (unsure := unsure | sign_is_unsure(_POOR)).any() and is_sharp(system, x[None], _SHARP, held[None])[0]:
        # On a steep ramp, or where some rates are far faster than others.
        unsure = sign_is_unsure(_SHARP) | (abs(values.real) < 1e-13 * abs(values))
    values.real[unsure] = 0
    values.imag[abs(values.imag) < 1e-7 * (abs(values).max(initial=0) if system.bounded else abs(values))] = 0
    return values


def classify(values: Array) -> str:
    """The usual name for an equilibrium with these eigenvalues."""
    if np.isnan(values).any():
        return "undefined"
    growing, shrinking = (values.real > 0).any(), (values.real < 0).any()
    shape = "focus" if values.imag.any() else "node"
    if growing:
        return "saddle" if shrinking else f"unstable {shape}"
    return f"stable {shape}" if shrinking and values.real.all() else "neutral"
