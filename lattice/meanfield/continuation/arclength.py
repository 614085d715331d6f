"""Pseudo-arclength continuation of equilibria, along one `Sheet`.

A curve ends where a margin runs out: the distance to an end of the range, a population, or a switch. Steps close in
on that place geometrically and the last bit is extrapolated, so the corrector never meets the singularity or the
corner that waits there.
"""

from typing import Literal, NamedTuple

import numpy as np

from lattice.core.errors import SolverError
from lattice.meanfield.continuation.sheet import Sheet
from lattice.meanfield.system import Array

End = Literal["range", "zero", "limit", "unbounded", "loop"]

MAX_STEPS = 5000


class Pace(NamedTuple):
    """How finely a curve is followed. Lengths are in the sheet's units."""

    longest_step: float
    sharpest_turn: float  # radians
    arrived: float  # what is left to extrapolate; the error is its square
    close: float  # nearer than this to an end, an eigenvalue that vanishes there has no reliable sign


def pace_on(sheet: Sheet) -> Pace:
    """A costly closure takes longer steps, which it can afford because it has no steep ramps."""
    return Pace(0.06, 0.2, 2e-5, 2e-5) if sheet.scan.system.costly else Pace(0.02, 0.12, 1e-8, 1e-6)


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
    pace = pace_on(sheet)
    point, length = seed, pace.longest_step / 4
    for count in range(MAX_STEPS):
        reach = _reach(sheet, point, tangent)
        room = reach.min()
        if count and room > pace.close:
            points.append(point)
        advanced = _advance(sheet, point, tangent, min(length, 0.97 * room)) if room > pace.arrived else None
        if advanced is None:
            if room > 10 * pace.close:
                break
            end, reason = _arrive(sheet, sheet.moved(point, room * tangent), reach)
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
    shrinking = (margins - sheet.margins(point + 1e-6 * tangent)) / 1e-6
    exactly = (-tangent[-1], tangent[-1], *sheet.scan.system.populations @ -tangent[:-1])
    shrinking[: len(exactly)] = exactly
    return np.where(shrinking > 0, margins / np.where(shrinking > 0, shrinking, 1), np.inf)


def _advance(sheet: Sheet, point: Array, tangent: Array, length: float) -> tuple[Array, Array, float] | None:
    """The next point, its tangent and the step to try from there. The step is halved until it is safe."""
    units, pace = sheet.units(point), pace_on(sheet)
    while length > 1e-9:
        guess = sheet.moved(point, length * tangent)
        reached = sheet.correct(guess, tangent)
        if reached is not None and (sheet.margins(reached) >= 0).all():
            onward = sheet.tangent(reached, tangent)
            turn = np.linalg.norm(onward / np.linalg.norm(onward / units) / units - tangent / units)
            bend = max(turn, 2 * np.linalg.norm((reached - guess) / units) / length)
            if bend < pace.sharpest_turn:
                return reached, onward, min(length * (2 if bend < pace.sharpest_turn / 2 else 1), pace.longest_step)
        length /= 2
    return None


def _arrive(sheet: Sheet, end: Array, reach: Array) -> tuple[Array, End]:
    """`end`, put exactly on the margins that run out there, and the reason why it is an end."""
    spent = reach <= 10 * max(reach.min(), 1e-8)
    populations = sheet.scan.system.populations
    vanished = spent[2 : 2 + len(populations)] @ populations
    end[:-1][vanished] = 0
    if spent[:2].any():
        end[-1] = sheet.scan.low if spent[0] else sheet.scan.high
        return end, "range"
    return end, "zero" if vanished.any() else "limit"
