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


def test_equations_with_draws_show_who_is_left_out(told):
    model = lattice.load("rugumisa2012-ode", {"uncertain.h": "uniform(0, 0.06)"})
    runs = lattice.simulate(model, 12, 4, replicas=32, seed=1)
    account, lost = told(runs), int(runs.collapse_time.count())
    assert 0 < lost < 32
    assert account.findings[0].startswith(f"In {lost} replicas a population was driven through zero")
    panels = titled(account.draw())
    assert panels["driven through zero, and so left out above"].lines[0].get_ydata()[-1] == lost / 32
    np.testing.assert_allclose(panels["x"].lines[0].get_ydata(), runs.density.sel(species="x").median("replica"))
