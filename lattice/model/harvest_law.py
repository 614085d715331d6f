"""The harvest law: each animal in a fished class is caught at rate min(quota / stock, effort).

The stock is the species' share of all habitat sites, counted over all fished classes together. The quota is per
habitat site too, and is infinite for a constant effort. Arguments are numbers or arrays that broadcast together.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Keeps an empty stock from dividing by 0. Whatever the rate then is, it has no animal to act on.
_EMPTY_STOCK = 1e-300


def spare_catch(quota: ArrayLike, effort: ArrayLike, stock: ArrayLike) -> NDArray[np.float64]:
    """What the greatest effort would catch, less the quota. The quota is met where this is not negative."""
    return np.asarray(np.multiply(effort, stock) - quota)


def catch_per_head(
    quota: ArrayLike, effort: ArrayLike, stock: ArrayLike, met: NDArray[np.bool_] | None = None
) -> NDArray[np.float64]:
    """The rate at which one animal is caught. Giving `met` holds one arm of the law past its corner."""
    if met is None:
        met = spare_catch(quota, effort, stock) >= 0
    return np.where(met, np.divide(quota, np.add(stock, _EMPTY_STOCK)), effort)
