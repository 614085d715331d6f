import numpy as np

import lattice
from support.figures import titled


def test_the_figure_has_every_species_patch_and_closure(small):
    runs = lattice.simulate(small, 10, replicas=8, seed=1)
    panels = titled(lattice.plot(runs))
    mean, *closures = panels["prey2, open patch"].lines
    np.testing.assert_allclose(mean.get_ydata(), runs.density.sel(species="prey2", patch="open").mean("replica"))
    np.testing.assert_allclose(closures[0].get_ydata(), lattice.solve(small, 10).density[:, 1, 1])
    assert (len(panels), len(closures)) == (8, 4)
    assert panels["catch"].lines[0].get_ydata()[0] == 0.004
