"""What both engines need to move through time and record it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import inline

# A kernel returns after about this many attempts, so that progress shows and Ctrl-C is heard.
ATTEMPTS_PER_CALL = 2_000_000


class Records(NamedTuple):
    """What a batch writes down at each of `times`."""

    times: NDArray[np.float64]
    counts: NDArray[np.int32]  # [time, class, species, replica]
    caught: NDArray[np.int64]  # [time, species, replica], cumulative


@inline
def is_frozen(present: int, fished: int, reacts_with: NDArray[np.int64], harvested: NDArray[np.int64]) -> bool:
    """Whether nothing can happen any more. All but `harvested` are sets of states, one to a bit."""
    active = 0
    for state in range(len(reacts_with)):
        active |= (present >> state & 1) * (reacts_with[state] & present)
    for state in harvested:
        active |= fished >> state & 1
    return active == 0
