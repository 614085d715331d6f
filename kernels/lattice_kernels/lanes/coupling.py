"""What a survey of the correlation between lanes reads from the grid."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from lattice_kernels.compiling import kernel
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Planes, count_lanes, holding, load_plane
from lattice_kernels.vectors import WORDS, load_words, store, words

# What is found for each count, per unit of time. `SHARED` is the covariance of two lanes, times the rate of attempts.
NOISE, SHARED, DRIFT, MOMENTS = range(4)
LARGEST_STEP = 2**30 // LANES


@kernel
def observe(
    grid: Planes,
    bonds: NDArray[np.uint32],
    weights: NDArray[np.float64],
    steps: NDArray[np.int32],
    unit: float,
    jitter: NDArray[np.float64],
    moments: NDArray[np.float64],
) -> None:
    """Add what a sample of `bonds[first site, second site or case, bond]` shows to `moments[moment, count]`.

    `weights` gives each case's share of the attempts for one bond of it. `steps` (in `unit`s) and `jitter` are the mean
    and the mean square of each count's change, times the rate of attempts, by case, pair of states and count. The
    last axis of `steps` fills whole vectors.
    """
    (cases, states, _, room), counts = steps.shape, jitter.shape[3]
    held, pairs = np.empty(states * PLANE, np.uint64), np.empty(states * states, np.int32)
    joint, sums, seen = np.empty(room, np.int32), np.zeros(2 * counts), np.zeros(cases * len(pairs))
    for bond in range(bonds.shape[1]):
        case = bonds[2, bond]
        for b in range(states):
            store(held, b * PLANE, holding(grid, bonds[1, bond], b))
        for a in range(states):
            here = holding(grid, bonds[0, bond], a)
            for b in range(states):
                pairs[uint64(a * states + b)] = count_lanes(here & load_plane(held, b * PLANE))
        for part in range(0, room, WORDS):
            together = words(0)
            for pair in range(len(pairs)):
                together = together + load_words(steps, (case * len(pairs) + pair) * room + part) * pairs[pair]
                seen[uint64(case * len(pairs) + pair)] += pairs[pair] * (part == 0)
            store(joint, part, together)
        for count in range(counts):
            sums[count] += weights[case] * float(joint[count]) * float(joint[count])
    for entry in range(len(seen)):
        case, a, b = entry // len(pairs), entry // states % states, entry % states
        for count in range(counts):
            lanes, step = weights[case] * seen[entry], float(steps[case, a, b, count])
            moments[NOISE, count] += lanes / LANES * jitter[case, a, b, count]
            sums[count] -= lanes * step * step
            sums[counts + count] += lanes / LANES * step
    for count in range(counts):
        # Each lane's own number of attempts cancels the part of the drift that is the same on every bond.
        drift = sums[counts + count]
        moments[SHARED, count] += (sums[count] / (LANES * (LANES - 1)) - drift * drift) * unit * unit
        moments[DRIFT, count] += abs(drift) * unit
