"""Where trajectories end, roughly but for many starts at once. It finds attractors that Newton's method leaps over.

Each step is an implicit Euler step, as long as the equations stay nearly linear across it. Steps therefore grow
without limit as a state comes to rest, and shrink to feel their way onto a steep ramp.
"""

import numpy as np

from lattice.meanfield.equilibria.newton import usual_size
from lattice.meanfield.system import Array, System

_MAX_STEPS = 300
# A dying variable waits at this share of its usual size, from where it may still come back.
_FLOOR = 1e-20


@np.errstate(all="ignore")
def run_out(system: System, starts: Array) -> Array:
    """The states that `starts` lead to. A variable at 0 stays there, and a population that dies out is put there."""
    x, size = starts.copy(), usual_size(system)
    floor, present = _FLOOR * min(size, 1), np.flatnonzero(starts.any(axis=0))
    running, spans = np.arange(len(x) if len(present) else 0), np.zeros(len(x))
    for _ in range(_MAX_STEPS):
        if not len(running):
            break
        here = x[running]
        old = here[:, present]
        rates = system.rates(here)[:, present]
        moving = (old > floor) | ((old > 0) & (rates > 0))
        # Everything is relative: the rates and slopes of each variable's logarithm.
        growth, slopes = np.where(moving, rates / old, 0), system.jacobian(here)[:, present[:, None], present]
        slopes = np.where(moving[:, :, None] & moving[:, None, :], slopes * old[:, None, :] / old[:, :, None], 0)
        speeds = abs(slopes).sum(axis=2) + abs(growth)
        own = np.einsum("bii->bi", slopes)
        fastest = (abs(own) + np.maximum(-growth, 0)).max(axis=1)
        fastest = np.where(fastest > 0, fastest, speeds.max(axis=1))
        span = np.where(spans[running] > 0, spans[running], 0.3 / fastest)[:, None]
        step, forward = _implicit_step(slopes, growth, speeds + 1 / span, span)
        new = here.copy()
        new[:, present] = np.where(moving, np.maximum(old * (1 + step), floor), old)
        miss = np.where(moving, abs(system.rates(new)[:, present] / old - step / span) / (speeds + 1 / span), 0)
        miss = miss.max(axis=1) / np.minimum(abs(step).max(axis=1), 1)
        accepted = forward & (step > -1 - 1e-9).all(axis=1) & (miss < 0.3)
        x[running[accepted]] = new[accepted]
        spans[running] = span[:, 0] * np.where(accepted, np.clip(0.1 / miss, 1.5, 5), 0.3)
        at_rest = ~(abs(growth) > 1e-13 * speeds).any(axis=1)
        if len(system.pools):  # over longer steps, rounding would shift the totals
            at_rest |= span[:, 0] * fastest > (1e6 if system.bounded else 1e13)
        # A loss that does not shrink with the stock drives it through 0, where the equations end.
        collapsed = ((old < 1e11 * floor) & (growth < -1e3 * abs(own))).any(axis=1) & (not system.bounded)
        running = running[~at_rest & ~collapsed & (new.max(axis=1) < 1e30 * max(size, 1))]
    extinct = ~((x > 1e5 * floor) @ system.populations.T)
    x[extinct @ system.populations] = 0
    return x


def _implicit_step(slopes: Array, growth: Array, magnitudes: Array, span: Array) -> tuple[Array, Array]:
    """The relative step, and whether it goes forward in time. Too long a step turns a repeller into an attractor."""
    identity = np.eye(slopes.shape[1])
    matrix = np.nan_to_num((identity / span[:, :, None] - slopes) / magnitudes[:, :, None])
    forward = np.linalg.slogdet(matrix)[0] > 0
    matrix[~forward] = identity
    return np.linalg.solve(matrix, (growth / magnitudes)[:, :, None])[:, :, 0], forward
