"""One face and one smooth piece of the equations, on which a curve of equilibria can be corrected and steered.

A point is the variables followed by the setting's value.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgels

from lattice.meanfield.continuation.scan import Scan
from lattice.meanfield.system import Array, Mask


@dataclass(frozen=True)
class Sheet:
    """The equilibria that have the positive variables `face`, while the switches stay on `sides`.

    `sizes` are typical values of the variables, and `ceiling` is where one counts as unbounded.
    """

    scan: Scan
    face: Mask
    sides: Mask
    sizes: Array
    ceiling: float

    def units(self, point: Array) -> Array:
        """The change in each coordinate that counts as a length of 1."""
        return np.append(5 * self._crowding * (abs(point[:-1]) + 0.1 * self.sizes), self.scan.unit(point[-1]))

    def moved(self, point: Array, change: Array) -> Array:
        """`point` plus `change`. A cluster's share may shrink as a high power of its population's, but not pass 0."""
        moved = point + change
        if self.scan.system.costly:
            moved[:-1] = np.maximum(moved[:-1], 1e-3 * point[:-1])
        return moved

    def correct(self, guess: Array, heading: Array) -> Array | None:
        """The point of the curve that lies level with `guess`, as seen along `heading`."""
        point, units, change = guess, self.units(guess), np.zeros_like(guess)
        # The error left is about the square of the last step, and a closure has no steep ramps to inflate that.
        enough = 1e-7 if self.scan.system.costly else 1e-9
        for _ in range(8):
            slopes, values = self._conditions(point, units, heading)
            if not np.isfinite(slopes.sum() + values.sum()):
                return None
            step = _solve(slopes, -values)
            step = np.linalg.lstsq(slopes, -values, rcond=1e-14)[0] if step is None else step
            change[self._moving] = step * units[self._moving]
            point = self.moved(point, change)
            if abs(values).max() < 1e-15 or (abs(step).max() < enough and abs(values).max() < 10 * enough):
                return point
        return None

    def tangent(self, point: Array, heading: Array) -> Array:
        """The curve's direction, of length 1, that goes along `heading`."""
        units, direction = self.units(point), np.zeros_like(point)
        slopes = np.nan_to_num(self._conditions(point, units, heading)[0])
        along = _solve(slopes, 1.0 * (np.arange(len(slopes)) == len(slopes) - 1))
        direction[self._moving] = np.linalg.svd(slopes[:-1])[2][-1] if along is None else along / np.linalg.norm(along)
        tangent: Array = direction * units * (1 if direction @ (heading / units) >= 0 else -1)
        return tangent

    def margins(self, point: Array) -> Array:
        """What must stay positive: the room at each end of the range, each population, and each switch."""
        switches = self.scan.at(point[-1]).held_switches(point[:-1], self.sides) * np.where(self.sides, 1, -1)
        room = (point[-1] - self.scan.low, self.scan.high - point[-1])
        return np.concatenate(
            (room, self.scan.system.populations @ point[:-1], np.where(np.isfinite(switches), switches, 1))
        )

    def holds(self, a: Array, b: Array, point: Array) -> bool:
        """Whether `point` is on the curve between its neighbouring points `a` and `b`."""
        units = self.units(point)
        chord, offset = (b - a) / units, (point - a) / units
        along = offset @ chord / (chord @ chord)
        if not -0.05 <= along <= 1.05 or np.linalg.norm(offset - along * chord) > 0.1 * np.linalg.norm(chord):
            return False
        level = self.correct(a + along * (b - a), b - a)
        return level is not None and bool(abs((level - point) / units).max() < 1e-5)

    @cached_property
    def _crowding(self) -> float:
        # Many variables that move together must not make a curve longer.
        return max(1.0, (len(self._moving) / 8) ** 0.5) if self.scan.system.costly else 1.0

    @cached_property
    def _moving(self) -> Array:
        return np.flatnonzero(np.append(self.face, True))

    @np.errstate(all="ignore")
    def _conditions(self, point: Array, units: Array, heading: Array) -> tuple[Array, Array]:
        """Slopes and values, each row scaled to 1: the rates, the pools, and last, staying level along `heading`."""
        x, value, face, scan = point[:-1], point[-1], self._moving[:-1], self.scan
        system, count = scan.at(value), len(face)
        # A spare row of zeros gives the origin, which has no conditions, something to satisfy.
        slopes = np.zeros((count + len(system.pools) + 2, count + 1))
        slopes[:count, :-1] = system.jacobian(x, self.sides)[face[:, None], face]
        slopes[:count, -1] = system.sensitivity(x, self.sides, scan.setting, value, scan.inward(value, 1e-7))[face]
        slopes[count:-2, :-1], slopes[count:-2, -1] = system.pools[:, face], -scan.total_slopes
        slopes *= units[self._moving]
        slopes[-1] = (heading / units)[self._moving]
        values = np.concatenate((system.rates(x, self.sides)[face], system.pools @ x - system.totals, (0, 0)))
        magnitude = abs(slopes).sum(axis=1)
        magnitude[magnitude == 0] = 1
        return slopes / magnitude[:, None], values / magnitude


def _solve(slopes: Array, values: Array) -> Array | None:
    """The least-squares solution, or None if it is too near singular for anything quicker than an SVD."""
    triangle, solution, singular = dgels(slopes, values, lwork=64 * slopes.shape[1])
    return None if singular or abs(triangle.diagonal()).min() < 1e-10 else solution[: slopes.shape[1]]
