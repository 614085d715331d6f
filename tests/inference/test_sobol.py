"""`sensitivity` as a user meets it. Its indices are checked against known ones in test_known_answers.py."""

import numpy as np
import pytest
import xarray as xr

import lattice


def test_one_setting_of_fixed_equations_explains_everything(logistic):
    found = lattice.sensitivity(logistic, {"r": (0.1, 0.5)}, 5, samples=256, seed=1)
    assert found["first"].dims == found["total"].dims == ("parameter", "species")
    assert found["first_low"] < 1 < found["first_high"]
    assert found["total_low"] < 1 < found["total_high"]
    assert found["chance"] == 0


def test_a_setting_with_no_effect_has_no_share_even_where_chance_is_large(small):
    arguments = small.replace({"h": 0}), {"max_effort": (1, 2), "kappa": (0, 0.1)}, 3
    found = lattice.sensitivity(*arguments, samples=512, seed=1, workers=1)
    idle = found.sel(parameter="max_effort")
    assert (abs(idle["total"]) < idle["total_high"] - idle["total_low"]).all()
    assert (found["chance"] > 0.5).all()
    xr.testing.assert_identical(lattice.sensitivity(*arguments, samples=512, seed=1, workers=2), found)


def test_a_species_that_does_not_vary_has_no_indices(small):
    with pytest.warns(UserWarning, match="predator does not vary"):
        found = lattice.sensitivity(
            small.replace({"initial.predator": 0}), {"r": (0.2, 0.6)}, 5, samples=64, method="pair"
        )
    assert np.isnan(found["first"]).values.tolist() == [[False, False, True]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 100}, "power of 2; try 128"),
        ({"time": 0}, "above 0"),
        ({"time": 1}, r"cannot run at .* phi13 = 0\.[89]"),
    ],
)
def test_bad_arguments_are_refused_with_the_fix(small, options, message):
    with pytest.raises(lattice.ModelError, match=message):
        lattice.sensitivity(small, {"phi13": (0, 1)}, **{"samples": 64} | options)
