import pytest

import lattice


@pytest.fixture
def small():
    """The Rugumisa model on a lattice that runs in no time."""
    return lattice.load("rugumisa2012", {"habitat.size": (12, 20)})
