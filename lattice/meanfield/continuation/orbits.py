"""The periodic orbits that a Hopf point gives birth to, and their stability.

An orbit is a boundary value problem in the logarithms of the variables, which collocation solves whether
the orbit attracts or repels, and however deep its troughs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_bvp
from scipy.linalg import expm

from lattice.meanfield.continuation.curves import Event
from lattice.meanfield.continuation.scan import Scan
from lattice.meanfield.equilibria.stability import free_coordinates
from lattice.meanfield.system import Array

_TOLERANCE = 1e-4
_MAX_NODES = 3000
_LOG_FLOOR = -340.0


@dataclass(frozen=True)
class Orbit:
    """One period. `logs[k]` are the free variables' logarithms at the share `phases[k]` of it."""

    value: float
    period: float
    phases: Array
    logs: Array


class OrbitFamily:
    """The orbits on the face of one Hopf point. Each starts where the variable `_lead` peaks."""

    def __init__(self, scan: Scan, hopf: Event) -> None:
        self._scan, self._hopf, x = scan, hopf, hopf.point[:-1]
        system = scan.at(hopf.point[-1])
        self._free, self._embedding = free_coordinates(system, x)
        self._present = x[self._free] > 0
        self._live, self._lift = self._free[self._present], self._embedding[:, self._present]
        # Absent variables stay at 0, and the dependent ones follow the totals, which a scan may vary.
        dependent = np.setdiff1d(np.arange(len(x)), self._free)
        self._from_totals = np.zeros((len(x), len(dependent)))
        self._from_totals[dependent] = np.linalg.inv(system.pools[:, dependent])
        self._centre = np.log(x[self._live])
        values, vectors = np.linalg.eig(self._slopes(self._centre[None], hopf.point[-1])[0])
        nearest = abs(values - 1j * hopf.frequency).argmin()
        self.exists = bool(abs(values[nearest] - 1j * hopf.frequency) < 1e-4 * hopf.frequency)
        self._lead = int(abs(vectors[:, nearest]).argmax())
        self._mode = vectors[:, nearest] / vectors[self._lead, nearest]

    def linear_orbit(self, amplitude: float) -> Orbit:
        """What the linearised equations predict at the Hopf point."""
        phases = np.linspace(0, 1, 41)
        logs = self._centre + amplitude * (np.exp(2j * np.pi * phases)[:, None] * self._mode).real
        return Orbit(self._hopf.point[-1], 2 * np.pi / self._hopf.frequency, phases, logs)

    def states(self, logs: Array, value: float) -> Array:
        """All the variables, from the free ones' logarithms."""
        free = np.exp(np.clip(logs, _LOG_FLOOR, -_LOG_FLOOR))
        states: Array = free @ self._lift.T + self._from_totals @ self._scan.at(value).totals
        return states

    def swing(self, orbit: Orbit) -> float:
        """How far the leading variable starts above its mean. It passes through 0 at a Hopf point."""
        lead = orbit.logs[:, self._lead]
        return float(lead[0] - np.trapezoid(lead, orbit.phases))

    def has_lost_a_species(self, orbit: Orbit) -> bool:
        """Whether some variable stays below a millionth of its size at the Hopf point."""
        return bool((orbit.logs.max(axis=0) < self._centre + np.log(1e-6)).any())

    def position(self, orbit: Orbit) -> Array:
        """The coordinates in which steps along the family are measured."""
        return self._position(orbit.logs[0], np.log(orbit.period), orbit.value)

    def predict(self, a: Orbit, b: Orbit, share: float) -> Orbit:
        """The orbit `share` of the way from `a` to `b`, on a mesh that is thinned if it has grown."""
        count = len(b.phases)
        kept = max(41, int(0.7 * count))
        phases = np.interp(np.linspace(0, count - 1, kept), np.arange(count), b.phases)
        first, second = (
            np.column_stack([np.interp(phases, orbit.phases, logs) for logs in orbit.logs.T]) for orbit in (a, b)
        )
        value, period = a.value + share * (b.value - a.value), a.period * (b.period / a.period) ** share
        return Orbit(value, period, phases, first + share * (second - first))

    def correct(self, guess: Orbit, heading: Array) -> Orbit | None:
        """The orbit that lies level with `guess`, as seen along `heading`."""
        target = self.position(guess)

        def rates(_: Array, logs: Array, unknown: Array) -> Array:
            scaled: Array = np.exp(unknown[0]) * self._rates(logs.T, unknown[1]).T
            return scaled

        def slopes(phases: Array, logs: Array, unknown: Array) -> tuple[Array, Array]:
            here, shift = rates(phases, logs, unknown), self._scan.inward(unknown[1], 1e-7)
            by_value = (rates(phases, logs, unknown + np.array([0, shift])) - here) / shift
            by_state = np.exp(unknown[0]) * self._slopes(logs.T, unknown[1]).transpose(1, 2, 0)
            return by_state, np.stack((here, by_value), axis=1)

        def conditions(first: Array, last: Array, unknown: Array) -> Array:
            peak = guess.period * self._rates(first[None], unknown[1])[0, self._lead]
            return np.append(last - first, (peak, (self._position(first, *unknown) - target) @ heading))

        unknown = [np.log(guess.period), guess.value]
        with np.errstate(all="ignore"):
            found = solve_bvp(
                rates, conditions, guess.phases, guess.logs.T, unknown, fun_jac=slopes, tol=_TOLERANCE,
                bc_tol=1e-8, max_nodes=min(_MAX_NODES, 6 * len(guess.phases)),
            )  # fmt: skip
        if not found.success or not np.isfinite(found.y).all():
            return None
        return Orbit(float(found.p[1]), float(np.exp(found.p[0])), found.x, found.y.T)

    def growth(self, orbit: Orbit, neutral: int) -> float:
        """The log of the largest Floquet multiplier, less the one along the orbit and `neutral` others."""
        middles = (orbit.logs[1:] + orbit.logs[:-1]) / 2
        system, states = self._scan.at(orbit.value), self.states(middles, orbit.value)
        spans = orbit.period * np.diff(orbit.phases)[:, None, None]
        # Each step is taken across the flow, so the multiplier 1 along it never enters.
        flow = self._rates(orbit.logs[:-1], orbit.value)
        across = np.linalg.qr(flow[:, :, None], mode="complete")[0][:, :, 1:]
        within = np.roll(across, -1, axis=0).swapaxes(1, 2) @ expm(spans * self._slopes(middles, orbit.value)) @ across
        exponents = [_log_multipliers(within)]
        if not self._present.all():
            absent = self._free[~self._present]
            invasion = np.array([system.linearisation(state)[absent] for state in states])
            exponents.append(_log_multipliers(expm(spans * (invasion @ self._embedding[:, ~self._present]))))
        every = np.concatenate(exponents)
        return float(np.delete(every, np.argsort(abs(every))[:neutral]).max(initial=-np.inf))

    def _position(self, first: Array, log_period: float, value: float) -> Array:
        width = self._scan.high - self._scan.low
        return np.append(np.arcsinh(first - self._centre), (log_period, 4 * value / width))

    def _rates(self, logs: Array, value: float) -> Array:
        states = self.states(logs, value)
        per_head: Array = self._scan.at(value).rates(states)[:, self._live] / states[:, self._live]
        return per_head

    def _slopes(self, logs: Array, value: float) -> Array:
        states = self.states(logs, value)
        live = states[:, self._live]
        jacobian = self._scan.at(value).jacobian(states)[:, self._live] @ self._lift
        slopes: Array = jacobian * live[:, None, :] / live[:, :, None]
        return slopes - self._rates(logs, value)[:, :, None] * np.eye(len(self._live))


def _log_multipliers(steps: Array) -> Array:
    """The log moduli of the eigenvalues of the product of `steps`, rescaled so as not to overflow."""
    product, exponent = np.eye(steps.shape[1]), 0.0
    for step in steps:
        product = step @ product
        size = abs(product).max() + 1e-300
        product, exponent = product / size, exponent + np.log(size)
    logs: Array = np.log(abs(np.linalg.eigvals(product)) + 1e-300) + exponent
    return logs
