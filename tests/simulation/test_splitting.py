"""The sites through which a weighted ensemble measures a species' reach."""

import pytest

import lattice
from lattice.simulation.splitting import _surroundings


@pytest.mark.parametrize(
    ("settings", "around_corner"),
    [({}, {0, 1, 3, 4, 12}), ({"habitat.boundary": "closed"}, {0, 1, 4}), ({"habitat.neighbourhood": "all"}, {0})],
)
def test_a_site_is_surrounded_by_the_neighbours_that_touch_it(settings, around_corner):
    surroundings = _surroundings(lattice.load("contact-process", {"habitat.size": 4} | settings).habitat)
    assert len(surroundings) == 16
    assert set(surroundings[0]) == around_corner
