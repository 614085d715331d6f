"""Pseudo-arclength continuation of equilibria, on one face and one smooth piece of the equations.

A point is the variables followed by the setting's value. A curve ends where a margin runs out: the distance
to an end of the range, a population, or a switch. Steps close in on that place geometrically and the last
1e-8 is extrapolated, so the corrector never meets the singularity or the corner that waits there.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lattice.core.errors import SolverError
from lattice.meanfield.continuation.scan import Scan
from lattice.meanfield.system import Array, Mask

End = Literal["range", "zero", "limit", "unbounded", "loop"]

MAX_STEPS = 5000
_LONGEST_STEP = 0.02
_SHARPEST_TURN = 0.12  # radians
_ARRIVED = 1e-8
# Closer than this to an end, an eigenvalue that vanishes there has no reliable sign.
_CLOSE = 1e-6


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
        return np.append(5 * (abs(point[:-1]) + 0.1 * self.sizes), self.scan.unit(point[-1]))

    def correct(self, guess: Array, heading: Array) -> Array | None:
        """The point of the curve that lies level with `guess`, as seen along `heading`."""
        point, units, moving = guess.copy(), self.units(guess), np.append(self.face, True)
        normal = (heading / units)[moving]
        for _ in range(8):
            slopes, values = self._conditions(point, units)
            if not (np.isfinite(slopes).all() and np.isfinite(values).all()):
                return None
            bordered = np.vstack((slopes, normal / np.linalg.norm(normal)))
            step = np.linalg.lstsq(bordered, np.append(-values, 0), rcond=1e-14)[0]
            point[moving] += step * units[moving]
            if abs(values).max() < 1e-15 or (abs(step).max() < 1e-9 and abs(values).max() < 1e-8):
                return point
        return None

    def tangent(self, point: Array, heading: Array) -> Array:
        """The curve's direction, of length 1, that goes along `heading`."""
        units, direction = self.units(point), np.zeros_like(point)
        slopes, _ = self._conditions(point, units)
        direction[np.append(self.face, True)] = np.linalg.svd(np.nan_to_num(slopes))[2][-1]
        tangent: Array = direction * units * (1 if direction @ (heading / units) >= 0 else -1)
        return tangent

    def margins(self, point: Array) -> Array:
        """What must stay positive: the room at each end of the range, each variable, and each switch."""
        switches = self.scan.at(point[-1]).switches(point[:-1]) * np.where(self.sides, 1, -1)
        room = (point[-1] - self.scan.low, self.scan.high - point[-1])
        return np.concatenate((room, point[:-1], np.where(np.isfinite(switches), switches, 1)))

    def holds(self, a: Array, b: Array, point: Array) -> bool:
        """Whether `point` is on the curve between its neighbouring points `a` and `b`."""
        units = self.units(point)
        chord, offset = (b - a) / units, (point - a) / units
        along = offset @ chord / (chord @ chord)
        if not -0.05 <= along <= 1.05 or np.linalg.norm(offset - along * chord) > 0.1 * np.linalg.norm(chord):
            return False
        level = self.correct(a + along * (b - a), b - a)
        return level is not None and bool(abs((level - point) / units).max() < 1e-5)

    def _conditions(self, point: Array, units: Array) -> tuple[Array, Array]:
        x, value = point[:-1], point[-1]
        # The slope by the setting only steers the iteration, so a difference costs no accuracy.
        shift = self.scan.inward(value, 1e-7)
        system, shifted = self.scan.at(value), self.scan.at(value + shift)
        with np.errstate(all="ignore"):
            here, there = (
                np.append(each.rates(x, self.sides)[self.face], each.pools @ x - each.totals)
                for each in (system, shifted)
            )
            by_state = np.vstack((system.jacobian(x, self.sides)[self.face], system.pools))[:, self.face]
            slopes = np.column_stack((by_state, (there - here) / shift)) * units[np.append(self.face, True)]
            # A row of zeros gives the origin, which has no conditions, something to satisfy.
            slopes, here = np.vstack((slopes, np.zeros(slopes.shape[1]))), np.append(here, 0)
            magnitude = np.where(slopes.any(axis=1), abs(slopes).sum(axis=1), 1)
            return slopes / magnitude[:, None], here / magnitude


def follow(sheet: Sheet, seed: Array) -> tuple[list[Array], tuple[End, End]]:
    """The curve through `seed`, from one end to the other, and what ends it at each."""
    rising = sheet.tangent(seed, np.append(np.zeros(len(seed) - 1), 1))
    onward, last = _follow_one_way(sheet, seed, rising)
    if last == "loop":
        return [seed, *onward], (last, last)
    back, first = _follow_one_way(sheet, seed, -rising)
    return [*reversed(back), seed, *onward], (first, last)


def _follow_one_way(sheet: Sheet, seed: Array, tangent: Array) -> tuple[list[Array], End]:
    points: list[Array] = []
    point, length = seed, _LONGEST_STEP / 4
    for count in range(MAX_STEPS):
        reach = _reach(sheet, point, tangent)
        room = reach.min()
        if count and room > _CLOSE:
            points.append(point)
        advanced = _advance(sheet, point, tangent, min(length, 0.97 * room)) if room > _ARRIVED else None
        if advanced is None:
            if room > 10 * _CLOSE:
                break
            end, reason = _arrive(sheet, point + room * tangent, reach)
            return [*points, end], reason
        previous, (point, tangent, length) = point, advanced
        if count > 10 and sheet.holds(previous, point, seed):
            return [*points, seed], "loop"
        if point[:-1].max() > max(sheet.ceiling, previous[:-1].max()):
            return [*points, point], "unbounded"
    raise SolverError(
        f"a branch cannot be followed past {sheet.scan.setting} = {point[-1]:.9g}, where the equations are "
        "singular or undefined; choose a range that stops short of it"
    )


def _reach(sheet: Sheet, point: Array, tangent: Array) -> Array:
    """How far along `tangent` each margin lasts."""
    margins = sheet.margins(point)
    shrinking = (margins - sheet.margins(point + 1e-7 * tangent)) / 1e-7
    shrinking[: len(point) + 1] = (-tangent[-1], tangent[-1], *-tangent[:-1])  # these are known exactly
    return np.where(shrinking > 0, margins / np.where(shrinking > 0, shrinking, 1), np.inf)


def _advance(sheet: Sheet, point: Array, tangent: Array, length: float) -> tuple[Array, Array, float] | None:
    """The next point, its tangent and the step to try from there. The step is halved until it is safe."""
    units = sheet.units(point)
    while length > _ARRIVED / 10:
        guess = point + length * tangent
        reached = sheet.correct(guess, tangent)
        if reached is not None and (sheet.margins(reached) >= 0).all():
            onward = sheet.tangent(reached, tangent)
            turn = np.linalg.norm(onward / np.linalg.norm(onward / units) / units - tangent / units)
            bend = max(turn, 2 * np.linalg.norm((reached - guess) / units) / length)
            if bend < _SHARPEST_TURN:
                return reached, onward, min(length * (2 if bend < _SHARPEST_TURN / 2 else 1), _LONGEST_STEP)
        length /= 2
    return None


def _arrive(sheet: Sheet, end: Array, reach: Array) -> tuple[Array, End]:
    """`end`, put exactly on the margins that run out there, and the reason why it is an end."""
    spent = reach <= 10 * max(reach.min(), _ARRIVED)
    vanished = spent[2 : len(end) + 1]
    end[:-1][vanished] = 0
    if spent[:2].any():
        end[-1] = sheet.scan.low if spent[0] else sheet.scan.high
        return end, "range"
    return end, "zero" if vanished.any() else "limit"
