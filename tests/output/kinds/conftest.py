import pytest

import lattice
from lattice.output.plot import account_of


@pytest.fixture
def told(tmp_path):
    """The account of a result, once it has been through a file."""

    def save_and_open(result):
        lattice.save(result, tmp_path / "result.nc", overwrite=True)
        return account_of(lattice.open(tmp_path / "result.nc"))

    return save_and_open
