"""The arrays of one batch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import Block
from lattice_kernels.lanes.planes import Planes
from lattice_kernels.randomness import Stream

# The entries of `LaneState.clock`.
(
    NOW,
    GOAL,  # of the step that is under way
    MADE,  # attempts in it, if it had to stop short for a new plan
    IS_FROZEN,  # `UNKNOWN` until the grid is counted
    ATTEMPTED,  # since the start, on average
    THINNED_RATE,  # the least rate of attempts that keeps the lanes apart
    BOND_RATE,  # the least rate of attempts that the rules need
    ATTEMPT_RATE,
    TRIMMED_RATE,  # the one for which the trims were filled; 0 once the rules' rates have changed
    DRAWS_PER_TARGET,  # attempts between two on one target, on average
    ROW_BITS,  # of the trims
    WHOLE_LEVELS,  # the first so many levels of every trim keep every lane
    SLACK,  # values of luck that rounding the stretches up may take
    STEP_ATTEMPTS,  # at most, on average
    CLOCK_END,
) = range(15)
UNKNOWN = -1


class LaneState(NamedTuple):
    # [site, plane, long]. A run of blank sites follows the frame.
    grid: Planes
    stream: Stream
    clock: NDArray[np.float64]
    wiring: NDArray[np.int64]
    block: Block
    attempts: NDArray[np.int64]  # in this step, by lane
    poisson: NDArray[np.float64]
    due: Planes
    profiles: NDArray[np.uint8]  # by site; empty if there is only one
    sequence: NDArray[np.uint32]  # the starts of a chunk's runs


class Census(NamedTuple):
    """What counting needs, and the latest counts."""

    # For each class, the first sites of its runs and then its other sites, each filled up to chunks with blank ones.
    sites: NDArray[np.uint32]
    lists: NDArray[np.int64]  # [class, runs or others, where they start or their chunks]
    digits: NDArray[np.int64]  # by class: enough for its count; 0 if it has no sites
    is_fished: NDArray[np.bool_]  # by class
    reacts_with: NDArray[np.int64]  # for each state, a bit for each state beside which something can happen
    counters: Planes
    counts: NDArray[np.int32]  # [class, species, lane]
    lane_counts: NDArray[np.int32]  # room for one count by lane
