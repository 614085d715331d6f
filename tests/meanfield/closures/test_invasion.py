"""The growth of an absent population, against closed forms and against following a trace of it."""

import numpy as np
import pytest

import lattice
from lattice.meanfield.building import build_closure
from lattice.meanfield.integration.solve import solve_at


def growth(closure, absent):
    """The leading eigenvalue among the variables that hold any of the `absent` populations."""
    block = closure.populations[absent].any(axis=0)
    return np.linalg.eigvals(closure.linearisation(closure.start)[np.ix_(block, block)]).real.max()


def test_the_contact_process_invades_at_its_pair_rate_whatever_was_asked_before():
    empty = build_closure(lattice.load("contact-process", {"initial.A": 0}), "pair")
    for rate in (0.3, 4 / 3, 9, 0.01, 2):
        # A share q of an individual's neighbours are empty. It settles where pairs grow as fast as individuals.
        roots = np.roots([-rate, rate * (1 - 2 / 4) - 1, 1])
        (q,) = roots[(roots > 0) & (roots <= 1)]
        assert growth(empty.at("lambda", rate), [1]) == pytest.approx(rate * q - 1, abs=1e-11)


@pytest.mark.parametrize("method", ["pair", "block"])
@pytest.mark.parametrize("neighbourhood", ["moore", "line"])
def test_a_trace_of_predators_grows_at_the_leading_eigenvalue(method, neighbourhood):
    settings = {"h": 0, "habitat.reserve": 0, "habitat.neighbourhood": neighbourhood, "kappa": 0.1}
    model = lattice.load("predator-prey", settings | {"initial.prey": 1, "initial.predator": 0})
    traced = model.replace({"initial.predator": 1e-40})
    early, late = solve_at(traced, [60, 61], method).density.sum("patch").sel(species="predator").values
    assert growth(build_closure(model, method), [2]) == pytest.approx(np.log(late / early), abs=1e-3)
