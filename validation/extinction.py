"""Mean times to extinction against exact ones: of the contact process, well mixed, in weather, and on rings."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

import lattice
from lattice.studies.extinction import extinction_time
from validation.row import Row

LOWEST_COVERAGE = 0.9

_SEEDS = 8
# On the steepest ring, the usual precision can take minutes for one seed.
_PRECISION, _PRECISION_IF_STEEP, _STEEP_BIRTHS = 0.15, 0.3, 100
_WELL_MIXED = (4, 2.3), (10, 1.5), (10, 2), (12, 2)  # the side, and lambda
_RINGS = (8, 5), (8, 20), (8, 60), (8, 170), (14, 6), (14, 14), (14, 24)  # the sites, and lambda


def _from_quasi_stationary(rates: np.ndarray, deaths: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean time and the distribution, from the `rates[from, to]` between living states and those of extinction.

    It is inverse iteration. The elimination uses no subtraction, so it keeps its digits however long the time
    (Grassmann, Taksar and Heyman 1985, Operations Research 33, 1107-1116).
    """
    rates, deaths, size = rates.astype(float), deaths.astype(float), len(deaths)
    leaving = np.empty(size)
    for k in range(size):
        leaving[k] = rates[k, k + 1 :].sum() + deaths[k]
        rates[k + 1 :, k + 1 :] += np.outer(rates[k + 1 :, k], rates[k, k + 1 :]) / leaving[k]
        deaths[k + 1 :] += rates[k + 1 :, k] * deaths[k] / leaving[k]
    shares = np.full(size, 1 / size)
    for _ in range(200):
        entering, times = shares.copy(), np.empty(size)
        for k in range(size):
            entering[k + 1 :] += entering[k] * rates[k, k + 1 :] / leaving[k]
        for k in reversed(range(size)):
            times[k] = (entering[k] + times[k + 1 :] @ rates[k + 1 :, k]) / leaving[k]
        shares = times / times.sum()
    return float(times.sum()), shares


def well_mixed(sites: int, births: float, deaths=lambda counts: counts) -> tuple[float, np.ndarray]:
    counts = np.arange(1, sites + 1)
    up, down = births * counts * (sites - counts) / (sites - 1), deaths(counts)
    return _from_quasi_stationary(np.diag(up[:-1], 1) + np.diag(down[1:], -1), down * (counts == 1))


def ring(sites: int, births: float) -> float:
    """Each state is a pattern of bits, with all its rotations and reflections."""

    def least_form(pattern: int) -> int:
        bits = f"{pattern:0{sites}b}"
        return min(int(text[shift:] + text[:shift], 2) for text in (bits, bits[::-1]) for shift in range(sites))

    forms = [least_form(pattern) for pattern in range(2**sites)]
    states = {form: number for number, form in enumerate(sorted(set(forms[1:])))}
    rates, deaths = np.zeros((len(states),) * 2), np.zeros(len(states))
    for pattern, state in states.items():
        for site in range(sites):
            neighbours = sum(pattern >> (site + step) % sites & 1 for step in (-1, 1))
            if flipped := pattern ^ 1 << site:
                rates[state, states[forms[flipped]]] += 1 if pattern >> site & 1 else births * neighbours / 2
            else:
                deaths[state] = 1
    return _from_quasi_stationary(rates, deaths)[0]


def in_weather(side: int, switch: float = 0.2) -> tuple[lattice.Model, float]:
    """Well mixed, with births that `switch` between 1.5 and 4.5 by chance. The count and the weather are a chain."""
    tables = {"species": ["A"], "parameters": {"w": 0}, "varying": {"w": f"(previous(w) - chance({switch}))^2"}}
    tables |= {"rules": {"A + empty -> A + A": "1.5 + 3 * w", "A -> empty": 1}, "initial": {"A": 1}}
    sites = side**2
    counts, periods = np.arange(1, sites + 1), []
    for births in (1.5, 4.5):
        up = births * counts * (sites - counts) / (sites - 1)
        periods.append(linalg.expm(np.diag(up[:-1], 1) + np.diag(counts[1:], -1) - np.diag(up + counts)))
    low, high = periods
    chain = np.block([[(1 - switch) * low, switch * low], [switch * high, (1 - switch) * high]])
    model = lattice.load(tables, {"habitat.size": side, "habitat.neighbourhood": "all"})
    return model, -1 / math.log(abs(linalg.eigvals(chain)).max())


def _cases(is_quick: bool) -> Iterator[tuple[str, lattice.Model, float]]:
    for side, births in _WELL_MIXED[: 1 if is_quick else None]:
        settings = {"habitat.size": side, "habitat.neighbourhood": "all", "lambda": births}
        name = f"well mixed, {side * side} sites, lambda {births}"
        yield name, lattice.load("contact-process", settings), well_mixed(side * side, births)[0]
    if not is_quick:
        yield "well mixed, 196 sites, in random weather", *in_weather(14)
    for sites, births in _RINGS[: 1 if is_quick else None]:
        settings = {"habitat.size": (1, sites), "habitat.neighbourhood": "line", "lambda": births}
        yield f"ring of {sites}, lambda {births}", lattice.load("contact-process", settings), ring(sites, births)


def exact_times(is_quick: bool = False) -> Iterator[Row]:
    """For each case, the mean of the logarithm over the seeds; and last, how many of all the intervals held the truth.

    The quick form takes one seed for the shortest time of each kind, which is too few to say how many hold it.
    """
    held, seeds = [], 1 if is_quick else _SEEDS
    for name, model, exact in _cases(is_quick):
        precision = _PRECISION_IF_STEEP if model.parameters.get("lambda", 0) > _STEEP_BIRTHS else _PRECISION
        found = [extinction_time(model, precision=precision, seed=seed) for seed in range(seeds)]
        held += [bool(life["converged"] and life["low"] <= exact <= life["high"]) for life in found]
        powers = np.log10([[float(life[end]) for end in ("mean", "low", "high")] for life in found])
        error = np.linalg.norm(powers[:, 2] - powers[:, 1]) / (2 * 2.1) / seeds
        yield Row(f"log10 of the time to extinction, {name}", math.log10(exact), powers[:, 0].mean(), error)
    if is_quick:
        return
    # The allowance makes it agree from `LOWEST_COVERAGE` up.
    yield Row(
        f"Share of {len(held)} such 95% intervals that cover", 0.95, np.mean(held), 0, 0.95 - LOWEST_COVERAGE + 1e-9
    )
