"""A lattice model's rates as numbers, which is all that engines and closures need of its parameters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel


class Rates(NamedTuple):
    """Rates in the order of the model's `rules` and `harvests`. The first axis has length 1 if replicas share them."""

    rules: NDArray[np.float64]  # [replica, class, rule]; the class is that of the site which the rule names first
    quota: NDArray[np.float64]  # [replica, harvest], per habitat site; infinite for a constant effort
    effort: NDArray[np.float64]  # [replica, class, harvest]; 0 in a class that is not fished


def constant_rates(model: LatticeModel) -> Rates:
    """The rates at the model's own parameters."""
    fished = np.array(model.habitat.fished, float)[None, :, None]
    return Rates(
        np.ones_like(fished) * [rule.rate.value for rule in model.rules],
        np.array([[harvest.quota.value if harvest.quota else math.inf for harvest in model.harvests]], float),
        fished * [harvest.effort.value for harvest in model.harvests],
    )
