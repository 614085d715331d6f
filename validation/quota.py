"""How often the safe quota's 95% interval holds the true quota, on risk curves that are known exactly."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special, stats

import lattice
from lattice.core.arguments import REPLICAS, RISK
from lattice.studies.quota.search import Answer, Trial, find_crossing
from validation.coverage import Coverage

LOWEST = 0.94

_GUESS, _CEILING = 0.25, 4
CURVES = {
    "steep": lambda h: special.ndtr((h - 0.5) / 0.02),
    "skewed": lambda h: 1 - math.exp(-(h**2)),
    "steep above a risk of 3%": lambda h: 0.03 + 0.97 * special.expit((h - 0.5) / 0.03),
    "steep above a risk of 4.5%": lambda h: 0.045 + 0.955 * special.expit((h - 0.5) / 0.03),
    "level at 4%, then a corner": lambda h: min(0.04 + 2 * max(h - 0.5, 0), 1),
    "nearly level from 4.5%": lambda h: 0.045 + 0.01 * h,
    "never above 6%": lambda h: 0.06 * special.expit((h - 0.5) / 0.05),
    "a shelf from 4.8% to 5.2%": lambda h: np.interp(h, [0.25, 0.26, 0.6, 0.62], [0, 0.048, 0.052, 1]),
}


def searches(curve, count: int, rng: np.random.Generator) -> list[Answer]:
    """The answers of the search itself, with binomial draws from `curve` in place of ensembles."""

    def experiment(quotas, size):
        return [Trial(quota, REPLICAS * size, rng.binomial(REPLICAS * size, curve(quota)), 0, 1) for quota in quotas]

    return [find_crossing(experiment, RISK, _GUESS, _CEILING) for _ in range(count)]


def known_curves(count: int) -> Iterator[Coverage]:
    """A sure verdict that no quota is safe, or that all are, counts as a miss."""
    for name, curve in CURVES.items():
        truth = optimize.brentq(lambda quota, curve=curve: curve(quota) - RISK, 0, _CEILING)
        held = [answer.low <= truth <= answer.high for answer in searches(curve, count, np.random.default_rng(1))]
        yield Coverage(f"Safe quota, {name}", REPLICAS, float(np.mean(held)), count)


def on_the_lattice(count: int) -> Iterator[Coverage]:
    """The whole of `safe_quota`, on lanes. With a constant effort and nothing else, the number left is binomial."""
    settings = {"rules.A + empty -> A + A": 0, "rules.A -> empty": 0, "harvest.A.effort": "lambda", "habitat.size": 10}
    model, truth = lattice.load("contact-process", settings), -math.log(stats.beta.ppf(1 - RISK, 20, 81)) / 2
    answers = (lattice.safe_quota(model, time=2, floor=0.2, seed=seed, closures=[]) for seed in range(count))
    held = [answer.low <= truth <= answer.high for answer in answers]
    yield Coverage("Safe quota, simulated, harvest alone", REPLICAS, float(np.mean(held)), count)
