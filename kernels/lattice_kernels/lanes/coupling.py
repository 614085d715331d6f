"""What a survey of the correlation between lanes reads from the grid."""

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.compiling import kernel
from lattice_kernels.lanes.planes import Planes, any_lane, count_lanes, holding


@kernel
def observe(
    grid: Planes,
    bonds: NDArray[np.uint32],
    drift: NDArray[np.float64],
    seen: NDArray[np.float64],
    squares: NDArray[np.float64],
    joint: NDArray[np.float64],
) -> None:
    """Look at `bonds`, each given as its first site, its second and its case.

    Adds to `seen[case, first state, second state]` the lanes that hold each pair, and to `squares[case, count]` the
    square of the drift of all lanes together, from `drift[case, first state, second state, count]`.
    """
    for bond in range(len(bonds)):
        first, second, case = bonds[bond, 0], bonds[bond, 1], bonds[bond, 2]
        for a in range(seen.shape[1]):
            here = holding(grid, first, a)
            for b in range(seen.shape[2] if any_lane(here) else 0):
                lanes = count_lanes(here & holding(grid, second, b))
                seen[case, a, b] += lanes
                for count in range(len(joint)):
                    joint[count] += lanes * drift[case, a, b, count]
        for count in range(len(joint)):
            squares[case, count] += joint[count] ** 2
            joint[count] = 0
