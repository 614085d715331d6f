"""Rates that differ by place, under every closure."""

import numpy as np
import pytest

import lattice
from lattice.meanfield.closures import BASIC_CLOSURES, CLOSURES
from lattice.meanfield.integration.solve import solve_at

NORTH = np.repeat([1, 0, 0, 0], 4).reshape(4, 4).tolist()


@pytest.fixture
def zoned(declare):
    """One species on 4 x 4 sites, with k = 3 in the northern quarter and 1 elsewhere."""
    return lambda rules, start=0.5, **tables: declare(
        species=["A"],
        parameters={"k": 1},
        rules=rules,
        initial={"A": start},
        habitat={"size": [4, 4], "reserve": 0.5},
        zones={"north": {"map": NORTH, "parameters": {"k": "3 * k"}}},
        **tables,
    )


@pytest.mark.parametrize("method", CLOSURES)
def test_deaths_and_effort_differ_by_zone(zoned, method):
    result = lattice.solve(zoned({"A -> empty": "k"}, harvest={"A": {"effort": "k / 2"}}), 1, 1, method)
    assert result.zone_density.dims == ("time", "zone", "species")
    assert result.zone.values.tolist() == ["north", "elsewhere"]
    expected = [area / 4 * (np.exp(-k) + np.exp(-1.5 * k)) for area, k in ((0.25, 3), (0.75, 1))]
    np.testing.assert_allclose(result.zone_density[-1, :, 0], expected, rtol=1e-8)
    np.testing.assert_allclose(result.zone_density.sum("zone"), result.density.sum("patch"))


@pytest.mark.parametrize("method", CLOSURES)
def test_walkers_gather_where_they_are_slow(zoned, method):
    north, elsewhere = solve_at(zoned({"A + empty -> empty + A": "k"}), [300], method).zone_density.values.ravel()
    assert north + elsewhere == pytest.approx(0.5, rel=1e-8)
    # Detailed balance: the odds that a site is occupied are inversely as the rate of leaving it.
    assert 3 * north / (0.25 - north) == pytest.approx(elsewhere / (0.75 - elsewhere), rel=1e-7)


@pytest.mark.parametrize("method", CLOSURES)
def test_a_quota_belongs_to_the_open_patch_as_a_whole(zoned, method):
    model = zoned({"A -> empty": 0}, 1, harvest={"A": {"quota": 0.1, "max_effort": "k"}})
    result = lattice.solve(model, 4.5, 1.5, method)
    np.testing.assert_allclose(result.catch[:3, 0], [0, 0.15, 0.3], rtol=1e-8)
    np.testing.assert_allclose(result.zone_density[2, :, 0], np.array([0.25, 0.75]) * 0.7, rtol=1e-8)
    assert result.shortfall_time.item() == pytest.approx(4)  # when the lower limit of effort binds


@pytest.mark.parametrize("method", BASIC_CLOSURES)
def test_many_zones_with_the_same_rates_change_nothing(method):
    model, numbers = lattice.load("predator-prey", {"habitat.size": 12, "h": 0}), np.arange(144).reshape(12, 12) // 16
    zones = {f"zones.z{n}": {"map": numbers == n, "parameters": {"r": "r"}} for n in range(9)}
    plain, divided = (solve_at(each, [5], method) for each in (model, model.replace(zones)))
    np.testing.assert_allclose(divided.density, plain.density, rtol=1e-7)
    assert not divided.zone_density.sel(zone="elsewhere").any()
    assert "zone" not in plain.dims
