"""Newton's method on many starts at once, for roots that are non-negative and need not be isolated.

Steps are relative, so a variable at 0 stays there and the others stay positive at any scale.
"""

import numpy as np

from lattice.meanfield.system import Array, Mask, System

# Beyond this multiple of its usual size, a saturating response is flat to rounding and would pass for a root.
LARGEST = 1e12
_FLOWING = 20
_PATIENCE = 35


def usual_size(system: System) -> float:
    """The scale against which a variable counts as negligible or as enormous."""
    return float(system.totals.sum() or system.start.max() or 1)


def linearise(
    system: System,
    x: Array,
    sides: Mask | None = None,
    per_head: Array | None = None,
    inertia: Array | None = None,
) -> tuple[Array, Array]:
    """The conditions for an equilibrium, each scaled to 1: their slopes by log x, and their values.

    Where `per_head`, rates are divided by their variables, which hides the roots with fewer species.
    `inertia`, as a share of the fastest rate, turns Newton's step into an implicit step through time.
    """
    diagonal = np.arange(x.shape[-1])
    rates = system.rates(x, sides)
    jacobian = np.where(x[:, None, :] > 0, system.jacobian(x, sides), 0)
    slopes = jacobian * x[:, None, :]
    if per_head is not None:
        slopes[:, diagonal, diagonal] -= rates * (per_head[:, None] & (x > 0))
    if inertia is not None:
        slopes[:, diagonal, diagonal] -= (inertia * abs(jacobian[:, diagonal, diagonal]).max(axis=1))[:, None] * x
    pooled = system.pools * x[:, None, :]
    # One rate in each pool follows from the rest, and gives way to the pool's total.
    batch, largest = np.arange(len(x))[:, None], abs(pooled).argmax(axis=2)
    slopes[batch, largest], rates[batch, largest] = pooled, pooled.sum(axis=2) - system.totals
    magnitude = abs(slopes).sum(axis=2) + abs(rates)
    magnitude[magnitude == 0] = 1
    return slopes / magnitude[:, :, None], rates / magnitude


def settle(
    system: System,
    starts: Array,
    sides: Mask | None = None,
    per_head: Mask | None = None,
    fading: Array | None = None,
    steps: int = 70,
) -> tuple[Array, Mask]:
    """Where each start leads, and whether that is a root. On a continuum, it is a root close to the start.

    A start with some `fading` follows the flow at first, as its inertia shrinks by that factor each step.
    That settles the fast variables, and draws it to whatever attracts.
    """
    x, converged = starts.copy(), np.zeros(len(starts), bool)
    per_head = np.zeros(len(x), bool) if per_head is None else per_head
    running, scale = np.arange(len(x)), usual_size(system)
    with np.errstate(all="ignore"):
        for count in range(steps):
            if not len(running):
                break
            divided, held = per_head[running], None if sides is None else sides[running]
            inertia = fading[running] ** (count + 1) if fading is not None and count < _FLOWING else None
            slopes, values = linearise(system, x[running], held, divided, inertia)
            defined = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(values).all(axis=1)
            slopes[~defined], values[~defined] = 0, 0
            error = abs(values).max(axis=1)
            # Light damping searches faster; heavy damping keeps a projection from sliding along a continuum.
            step = _damped_step(slopes, values, 1e-12 + error * (1 if fading is None else 1e-3))
            length = abs(step).max(axis=1)
            moved = x[running] * np.clip(1 + step, 0.1, 10)
            # A tiny variable that is still heading for 0 is put there, to reach roots on the boundary.
            moved[~divided[:, None] & (step < -0.9) & (moved < 1e-10 * min(scale, 1))] = 0
            x[running] = moved
            done = (error < 1e-12) & (length < 1e-6)
            if count >= _PATIENCE:  # a double root can be found to only half the digits
                done |= (length < 1e-7) & (error < 10 * length)
            converged[running] = done & defined
            vanishing = ((moved > 0) & (moved < 1e-24 * min(scale, 1))).any(axis=1)
            lost = vanishing | (moved.max(axis=1) > LARGEST * max(scale, 1)) | (length < 1e-4 * error)
            running = running[~done & ~lost]
    return x, converged


def _damped_step(slopes: Array, values: Array, damping: Array) -> Array:
    """The Levenberg-Marquardt step, by QR: the normal equations would lose roots close to a bifurcation."""
    batch, size = values.shape
    stacked = np.zeros((batch, 2 * size, size + 1))
    stacked[:, :size, :size], stacked[:, :size, size] = slopes, -values
    stacked[:, range(size, 2 * size), range(size)] = damping[:, None]
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    step: Array = np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[:, :, 0]
    return step
