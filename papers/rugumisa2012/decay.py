"""Locating an absorbing-state transition from the decay of the predators' density.

At the critical death rate the density falls as a power of time. Below it the density levels off, and above it
the fall is exponential. So the local exponent rises with the rate, and passes that of directed percolation there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import lattice

# Directed percolation in two dimensions: density ~ t^-DECAY, and correlation time ~ |rate - critical|^-RELAXATION.
DECAY = 0.451
RELAXATION = 1.295  # sets only how far apart the trial rates are

_REPLICAS = 64
_SPAN = 4  # the ratio between the times at which densities are compared
_OFFSETS = np.linspace(-1, 1, 5)
_RECENTRINGS = 4
_DRAWS = 4000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Decay:
    """Ensembles at several death rates. `density` is the predators', by `kappa`, `replica` and `time`."""

    size: int
    density: xr.DataArray

    @property
    def time(self) -> float:
        return float(self.density.time[-1])

    def covers(self, rate: float) -> bool:
        return bool(self.density.kappa[0] < rate < self.density.kappa[-1])

    def by_exponent(self) -> Estimate:
        """The rate at which the last stretch of the decay has the exponent of directed percolation."""
        return self._where(np.array([0, 1, -1]) / np.log(_SPAN), DECAY)

    def by_straightness(self) -> Estimate:
        """The rate at which the last two stretches have the same exponent, whatever it is."""
        return self._where(np.array([-1, 2, -1]), 0)

    def _where(self, weights: np.ndarray, level: float) -> Estimate:
        density = self.density.sel(time=self.time / _SPAN ** np.array([2, 1, 0]))
        mean, weight = density.mean("replica"), xr.DataArray(weights, dims="time")
        # Linearised replica by replica, so that the error allows for correlation between times and lanes.
        errors = [lattice.summarize((weight * one / one.mean("replica")).sum("time")).stderr for one in density]
        return crossing(density.kappa, (weight * np.log(mean)).sum("time") - level, errors)


def crossing(rates: ArrayLike, values: ArrayLike, errors: ArrayLike) -> Estimate:
    """Where a parabola fitted to `values` rises through 0, with a 95% interval by parametric bootstrap."""
    rates, values, errors = (np.asarray(array, float) for array in (rates, values, errors))
    _, (misfit,), *_ = np.polyfit(rates - rates.mean(), values, 2, w=1 / errors, full=True)
    # Where a parabola fits worse than the errors allow, they are taken to be larger.
    errors = errors * max(1, np.sqrt(misfit / (len(rates) - 3)))
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(rates)))
    samples = np.vstack((values, values + errors * noise))
    bend, slope, level = np.polyfit(rates - rates.mean(), samples.T, 2, w=1 / errors)
    # The rising root, in the form that stays exact as the bend vanishes.
    roots = rates.mean() - 2 * level / (slope + np.sqrt(np.maximum(slope**2 - 4 * bend * level, 0)))
    return Estimate(float(roots[0]), *np.quantile(roots[1:], [0.025, 0.975]).tolist())


def rough_rate(model: lattice.Model, ceiling: float, size: int, time: float, seed: int) -> float:
    """A first guess at the critical rate, by bisection from 0 to `ceiling`."""
    low, high = 0.0, ceiling
    for step in range(9):
        rate = (low + high) / 2
        mean = predators(model, rate, size, time, seed + step).mean("replica")
        dying = mean.sel(time=time) <= mean.sel(time=time / _SPAN) * _SPAN**-DECAY
        low, high = (low, rate) if dying else (rate, high)
    return (low + high) / 2


def decay_around(model: lattice.Model, guess: float, size: int, time: float, seed: int) -> Decay:
    """Ensembles at rates that straddle the critical one, as near to it as `time` can resolve."""
    for attempt in range(_RECENTRINGS):
        reach = guess * (guess * time) ** (-1 / RELAXATION)
        rates = guess + reach * _OFFSETS
        ensembles = [
            predators(model, rate, size, time, seed + attempt * len(rates) + index) for index, rate in enumerate(rates)
        ]
        decay = Decay(size, xr.concat(ensembles, "kappa").assign_coords(kappa=rates))
        found = decay.by_exponent().value
        if decay.covers(found):
            return decay
        guess = float(np.clip(found, guess - 2 * reach, guess + 2 * reach))
    raise RuntimeError(f"no critical rate was found near kappa = {guess:.5g}")


def predators(model: lattice.Model, rate: float, size: int, time: float, seed: int) -> xr.DataArray:
    model = model.replace({"kappa": float(rate), "habitat.size": size})
    runs = lattice.simulate(model, time, time / _SPAN**3, _REPLICAS, seed)
    return runs.density.sum("patch").sel(species="predator", drop=True)
