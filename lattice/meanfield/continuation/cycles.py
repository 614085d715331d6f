"""Following a family of orbits away from its Hopf point, and cutting out the stretches that are stable."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal

import numpy as np

from lattice.meanfield.continuation.curves import Event
from lattice.meanfield.continuation.orbits import Orbit, OrbitFamily
from lattice.meanfield.continuation.scan import Scan
from lattice.meanfield.equilibria.stability import resolved_eigenvalues
from lattice.meanfield.system import Array, Mask

Ending = Literal["hopf", "range", "infinite period", "species lost", "change of stability", "unresolved"]

# The collocation nodes, summed over all attempts, after which a family is left unresolved.
MAX_WORK = 8000
_FIRST_STEP = 0.03
_LONGEST_STEP = 0.25
_BISECTIONS = 9
# The share of the range below which a stretch of another stability cannot be told from the collocation's error.
_RESOLUTION = 1e-5


@dataclass(frozen=True)
class Stretch:
    """Neighbouring orbits that are all stable or all unstable, with the states along each."""

    orbits: list[Orbit]
    states: list[Array]
    stable: bool
    ends: tuple[Ending, Ending]


def trace_cycles(scan: Scan, events: list[Event]) -> list[Stretch]:
    """The cycles born at the Hopf points among `events`. A family that joins two is followed once."""
    pending, stretches = [event for event in events if event.type == "hopf"], []
    while pending:
        hopf = pending.pop(0)
        family = OrbitFamily(scan, hopf)
        if not family.exists:  # the oscillation is among absent species, which would have to go negative
            continue
        orbits, ending = _follow(scan, family)
        if ending == "hopf":
            reached = _hopf_reached(scan, family, orbits[-1], pending)
            if reached is None:
                ending = "unresolved"
            else:
                other = pending.pop(reached)
                orbits.append(OrbitFamily(scan, other).linear_orbit(0))
        unit = scan.unit(hopf.point[-1])
        if ending != "unresolved" and np.ptp([orbit.value for orbit in orbits]) < 1e-7 * unit:
            continue  # a centre: all its cycles lie at the one value
        spectrum = resolved_eigenvalues(scan.at(hopf.point[-1]), hopf.point[:-1])
        stretches += _split(family, orbits, ending, int(np.count_nonzero(spectrum == 0)), _RESOLUTION * unit)
    return stretches


def _follow(scan: Scan, family: OrbitFamily) -> tuple[list[Orbit], Ending]:
    orbits, step, work = [family.linear_orbit(0)], _FIRST_STEP, 0
    while work < MAX_WORK and step > 1e-4:
        last = orbits[-1]
        if len(orbits) == 1:
            guess, gap = family.linear_orbit(step), 0.0
        else:
            gap = float(np.linalg.norm(family.position(last) - family.position(orbits[-2])))
            guess = family.predict(orbits[-2], last, 1 + step / gap)
        heading = (family.position(guess) - family.position(last)) / step
        leaving = not scan.low < guess.value < scan.high
        if leaving:
            guess, heading = _at_range_end(scan, family, last, guess)
        elif len(orbits) > 1 and family.swing(guess) < 0.3 * family.swing(last):
            if family.swing(last) < _FIRST_STEP:
                return orbits, "hopf"
            step /= 2
            continue
        orbit = family.correct(guess, heading)
        work += 4 * len(guess.phases) if orbit is None else len(orbit.phases)
        miss = np.inf if orbit is None else np.linalg.norm(family.position(orbit) - family.position(guess))
        # After a sharp turn the secant points astray however short the step, so some miss must be borne.
        allowed = max(0.5 * step, 0.2 * gap)
        if orbit is None or miss > allowed or not (leaving or scan.low < orbit.value < scan.high):
            step /= 2
            continue
        orbits.append(orbit)
        if leaving:
            return orbits, "range"
        if family.has_lost_a_species(orbit):
            return orbits, "species lost"
        if _period_diverges(scan, orbits):
            return orbits, "infinite period"
        step = min(step * (1.6 if miss < 0.15 * step else 1), _LONGEST_STEP)
    return orbits, "unresolved"


def _at_range_end(scan: Scan, family: OrbitFamily, last: Orbit, beyond: Orbit) -> tuple[Orbit, Array]:
    """A guess at the end of the range, and the heading that holds the value there."""
    end = min(max(beyond.value, scan.low), scan.high)
    guess = family.predict(last, beyond, (end - last.value) / (beyond.value - last.value))
    return guess, np.eye(len(family.position(last)))[-1]


def _period_diverges(scan: Scan, orbits: list[Orbit]) -> bool:
    """Whether the period has grown by half while the value stood still, as it does close to a saddle."""
    last = orbits[-1]
    shorter = [orbit for orbit in orbits if 1.5 * orbit.period < last.period]
    return bool(shorter) and abs(shorter[-1].value - last.value) < 1e-4 * scan.unit(last.value)


def _hopf_reached(scan: Scan, family: OrbitFamily, small: Orbit, candidates: list[Event]) -> int | None:
    """Which of the Hopf points a vanishing orbit closes in on."""
    centre = family.states(small.logs, small.value).mean(axis=0)
    gaps = [
        abs(event.point[-1] - small.value) / scan.unit(small.value)
        + abs(event.frequency * small.period / (2 * np.pi) - 1)
        + abs(event.point[:-1] - centre).max() / centre.max()
        for event in candidates
    ]
    return int(np.argmin(gaps)) if gaps and min(gaps) < 0.1 else None


def steadied(stable: Mask, values: list[float], resolution: float) -> Mask:
    """`stable`, with each run narrower than `resolution` given to its neighbours. `values` begin one orbit earlier."""
    stable = stable.copy()
    while len(runs := np.split(np.arange(len(stable)), np.flatnonzero(np.diff(stable)) + 1)) > 1:
        widths = [np.ptp(values[run[0] : run[-1] + 3]) for run in runs]
        if min(widths) >= resolution:
            break
        stable[runs[np.argmin(widths)]] ^= True
    return stable


def _split(family: OrbitFamily, orbits: list[Orbit], ending: Ending, neutral: int, resolution: float) -> list[Stretch]:
    inner = orbits[1:-1] if ending == "hopf" else orbits[1:]
    stability = np.array([family.growth(orbit, neutral) < 0 for orbit in inner])
    verdicts = zip(inner, steadied(stability, [orbit.value for orbit in orbits], resolution).tolist(), strict=True)
    runs = [(stable, [orbit for orbit, _ in run]) for stable, run in groupby(verdicts, lambda pair: pair[1])]
    runs = runs or [(False, [])]
    borders = [
        _border(family, before[-1], after[0], stable, neutral) for (stable, before), (_, after) in pairwise(runs)
    ]
    firsts = [orbits[0], *borders]
    lasts = [*([border] for border in borders), orbits[-1:] if ending == "hopf" else []]
    stretches = []
    for number, (stable, run) in enumerate(runs):
        whole = [firsts[number], *run, *lasts[number]]
        ends: tuple[Ending, Ending] = (
            "change of stability" if number else "hopf",
            "change of stability" if number < len(borders) else ending,
        )
        states = [family.states(orbit.logs, orbit.value) for orbit in whole]
        stretches.append(Stretch(whole, states, stable, ends))
    return stretches


def _border(family: OrbitFamily, a: Orbit, b: Orbit, a_is_stable: bool, neutral: int) -> Orbit:
    """The orbit between `a` and `b` at which stability changes."""
    for _ in range(_BISECTIONS):
        chord = family.position(b) - family.position(a)
        middle = family.correct(family.predict(a, b, 0.5), chord / np.linalg.norm(chord))
        if middle is None:
            break
        a, b = (middle, b) if (family.growth(middle, neutral) < 0) == a_is_stable else (a, middle)
    return a if a_is_stable else b
