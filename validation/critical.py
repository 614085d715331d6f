"""Critical points and exponents from the literature.

At a critical point a quantity follows a power of time, so its logarithm is straight against that of time. The
point is found where the bend of that line changes sign, between runs on either side. Corrections to the power
law fade only slowly, so each check states an allowance for them.
"""

from collections.abc import Iterator

import numpy as np

import lattice
from validation.row import Row, jackknife

_GROUPS = 8


def _courses(model, rates, times, replicas, species: int) -> list:
    """For each independent group of replicas, the mean density at each rate and time."""
    return [
        [
            lattice.simulate(model.replace({"lambda": rate}), times[-1], times[0], replicas, seed=group * 10 + index)
            .density.sel(time=times)[:, :, 1, species]
            .mean("replica")
            .values
            for index, rate in enumerate(rates)
        ]
        for group in range(_GROUPS)
    ]


def _where_straight(rates, groups: list) -> tuple[float, float]:
    """The rate at which the bend vanishes, and its standard error if that is the middle one of `rates`."""

    def bends(courses):
        early, middle, late = np.log(courses).T
        return early + late - 2 * middle

    slope = np.polyfit(rates, bends(np.mean(groups, axis=0)), 1)[0]
    return jackknife(lambda courses: rates.mean() - bends(courses).mean() / slope, groups)


def _contact(name, habitat, critical, exponent, step, end, replicas, wrong) -> Iterator[Row]:
    model = lattice.load("contact-process", habitat | {"rules.A -> empty": wrong})
    rates, times = critical + step * np.array([-1, 0, 1]), end / np.array([16, 4, 1])
    groups = _courses(model, rates, times, replicas, 0)
    yield Row(
        f"Contact process, {name}: critical rate",
        critical,
        *_where_straight(rates, groups),
        allowance=0.002 * critical,
    )
    decay = jackknife(lambda mean: np.log(mean[1, 1] / mean[1, 2]) / np.log(4), groups)
    yield Row(f"Contact process, {name}: decay exponent", exponent, *decay, allowance=0.02 * exponent)


def contact_on_a_line(scale: int, wrong: float = 1) -> Iterator[Row]:
    """Hinrichsen, Adv. Phys. 49, 815 (2000). Allowed: 0.2% in the rate, 2% in the exponent. `wrong` scales death."""
    habitat = {"habitat.size": (1, 2000 * scale), "habitat.neighbourhood": "line"}
    return _contact("line", habitat, 3.29785, 0.159464, 0.015, 640 if scale == 1 else 1600, 64, wrong)


def contact_on_a_square(scale: int, wrong: float = 1) -> Iterator[Row]:
    """The exponent is from the same review, with the same allowances. The rate is known as about 1.649."""
    return _contact(
        "von Neumann",
        {"habitat.size": (96, 96 * scale)},
        1.6488,
        0.451,
        0.003,
        400 if scale == 1 else 800,
        64,
        wrong,
    )


def epidemic(scale: int, wrong: float = 1) -> Iterator[Row]:
    """Tome and Ziff, Phys. Rev. E 82, 051921 (2010), by the number infected after one case. Allowed: 1%.

    An outbreak spreads less far than the lattice is wide in the time allowed. `wrong` scales recovery.
    """
    # The bend is linear in the rate only near the critical point, and the longer the run the nearer.
    side, end, step = (64, 16, 0.2) if scale == 1 else (160, 48, 0.1)
    start = np.ones((side, side), int)
    start[0, 0] = 2
    model = lattice.load("sir", {"initial.map": start, "gamma": wrong})
    rates, times = 4.66571 + step * np.array([-1, 0, 1]), end / np.array([4, 2, 1])
    groups = _courses(model, rates, times, 400 * min(scale, 3), 1)
    yield Row(
        "SIR, von Neumann, one case: critical rate",
        4.66571,
        *_where_straight(rates, groups),
        allowance=0.047,
    )
