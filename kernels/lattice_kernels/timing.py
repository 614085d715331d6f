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
    counts: NDArray[np.int32]  # [replica, time, patch, species]; a batch may hold more replicas than this
    caught: NDArray[np.int64]  # [replica, time, species], cumulative
    excess: NDArray[np.float64]  # [time, patch, species]: variance of a batch's mean over independent runs', less 1


@inline
def is_frozen(present: int, in_open: int, reacts_with: NDArray[np.int64], harvested: NDArray[np.int64]) -> bool:
    """Whether nothing can happen any more. All but `harvested` are sets of states, one to a bit."""
    active = 0
    for state in range(len(reacts_with)):
        active |= (present >> state & 1) * (reacts_with[state] & present)
    for state in harvested:
        active |= in_open >> state & 1
    return active == 0
