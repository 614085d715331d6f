"""What a survey of the correlation between lanes reads from the grid."""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import kernel
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Planes, count_lanes, holding, load_plane
from lattice_kernels.vectors import store

# What is found for each count, per unit of time. `SHARED` is the covariance of two lanes, times the rate of attempts.
NOISE, SHARED, DRIFT, _OWN, _SUM, _JOINT, MOMENTS = range(7)


@kernel
def observe(
    grid: Planes,
    bonds: NDArray[np.uint32],
    weights: NDArray[np.float64],
    moves: NDArray[np.float64],
    held: Planes,
    moments: NDArray[np.float64],
) -> None:
    """Add what a sample of `bonds[first site, second site or case, bond]` shows to `moments[moment, count]`.

    `weights` gives each case's share of the attempts for one bond of it. `moves[case, first state, second state]`
    are the mean and the mean square of each count's change, times the rate of attempts. `held` is room for a plane
    for each state.
    """
    states, counts = moves.shape[1], moves.shape[4]
    for bond in range(bonds.shape[1]):
        case = bonds[2, bond]
        weight = weights[case] / LANES
        for b in range(states):
            store(held, b * PLANE, holding(grid, bonds[1, bond], b))
        for a in range(states):
            here = holding(grid, bonds[0, bond], a)
            for b in range(states):
                lanes = count_lanes(here & load_plane(held, b * PLANE))
                for count in range(counts if lanes else 0):
                    drift = moves[case, a, b, 0, count]
                    moments[_JOINT, count] += lanes * drift
                    moments[_OWN, count] += lanes * drift * drift
                    moments[NOISE, count] += weight * lanes * moves[case, a, b, 1, count]
        for count in range(counts):
            joint = moments[_JOINT, count]
            moments[SHARED, count] += weight * (joint * joint - moments[_OWN, count]) / (LANES - 1)
            moments[_SUM, count] += weight * joint
            moments[_JOINT, count] = moments[_OWN, count] = 0
    for count in range(counts):
        # Each lane's own number of attempts cancels the part of the drift that is the same on every bond.
        moments[SHARED, count] -= moments[_SUM, count] * moments[_SUM, count]
        moments[DRIFT, count] += abs(moments[_SUM, count])
        moments[_SUM, count] = 0
