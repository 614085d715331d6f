"""Any whole result has a figure."""

import io
import pkgutil

import pytest

import lattice
from lattice.output import kinds


def test_every_module_of_a_kind_is_listed():
    assert {module.name.replace("_", "-") for module in pkgutil.iter_modules(kinds.__path__)} == set(kinds.KINDS)


def test_every_kind_of_result_can_be_saved_and_drawn(small, tmp_path):
    swept = lattice.sweep(small, {"h": [0, 0.01], "habitat.reserve": [0.2, 0.5]}, time=2, replicas=4)
    runs = lattice.simulate(small, 6, replicas=8)
    results = [lattice.compare(runs), runs.sel(time=slice(3)), swept.sel(h=0), lattice.equilibria(lattice.load("sir"))]
    for number, result in enumerate(results):
        lattice.save(result, tmp_path / f"{number}.nc")
        assert all(axes.has_data() for axes in lattice.plot(lattice.open(tmp_path / f"{number}.nc")).axes)
    for part in (
        runs.isel(species=[2, 1, 0]),
        runs.sel(patch="open"),
        runs.isel(time=1),
        swept[{"h": 0, "habitat.reserve": 0}],
    ):
        with pytest.raises(lattice.ModelError, match="plot the whole result"):
            lattice.plot(part)


def test_a_name_is_not_typeset_as_mathematics(tmp_path):
    path = tmp_path / "$_{$.toml"
    path.write_text('extends = "contact-process"')
    figure = lattice.plot(lattice.simulate(lattice.load(path, {"habitat.size": 4}), 1, replicas=2))
    figure.savefig(io.BytesIO())
    assert figure.get_suptitle().startswith("$_{$")
