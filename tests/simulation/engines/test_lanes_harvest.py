"""What only a large lattice shows of the harvest in lanes: the squeeze, and each way to choose targets."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import lattice
from lattice.simulation.engines.lanes import batch as lanes
from lattice_kernels.lanes.layout import Targeting
from support import declare, tolerance, worst_gap

STRAYS = """
species = ["A"]
[parameters]
arrival = 1
[rules]
"empty -> A" = "arrival"
"A + empty -> empty + A" = 2
[harvest]
A = { effort = 4 }
[initial]
A = 0.02
"""


def stock_chain(sites, arrival, quota, effort, time):
    """The exact mean and sd of the stock, and the mean catch, from a full start. Arrivals and deaths ignore places."""
    stock = np.arange(sites + 1.0)
    up, caught = arrival * (sites - stock), np.minimum(quota, effort * stock)
    generator = sparse.diags([up[:-1], -(up + stock + caught), (stock + caught)[1:]], [-1, 0, 1])
    with_catch = sparse.bmat([[generator, None], [caught[None], [[0]]]], "csr")
    *law, catch = expm_multiply(with_catch * time, np.eye(sites + 2)[sites])
    return law @ stock, np.sqrt(law @ stock**2 - (law @ stock) ** 2), catch


@pytest.mark.parametrize(
    ("arrival", "quota"), [(1, 150), (0.25, 60), (0.2, 100)], ids=["on the tangent", "near the corner", "past it"]
)
def test_a_quota_follows_the_live_stock(arrival, quota):
    document = {"species": ["A"], "rules": {"empty -> A": arrival, "A -> empty": 1}, "initial": {"A": 1}}
    document |= {"harvest": {"A": {"quota": quota / 600, "max_effort": 1}}, "habitat": {"size": [20, 30]}}
    runs = lattice.simulate(lattice.load(document), 4, 4, 5120, seed=1, engine="lanes", workers=1).isel(time=-1)
    mean, sd, catch = stock_chain(600, arrival, quota, 1, 4)
    assert worst_gap(runs.density[:, 1] * 600, mean, sd) < 1
    found = lattice.summarize(runs.catch * 600)
    assert abs(found["mean"] - catch) < tolerance(1) * found.stderr
    assert abs(found["mean"] - stock_chain(600, arrival, 1.02 * quota, 1.02, 4)[2]) > tolerance(1) * found.stderr


@pytest.fixture
def targetings(monkeypatch):
    """The one in force after each call of the kernel past time 3, when any stock that will collapse has done so."""
    kernel, seen = lanes.advance, []

    def watched(state, *others):
        reached = kernel(state, *others)
        if state.clock.now > 3:
            seen.append(state.addresses.targeting)
        return reached

    monkeypatch.setattr(lanes, "advance", watched)
    return seen


@pytest.mark.parametrize(("quota", "targeting"), [(4, Targeting.FIRST_SITE), (60, Targeting.ANY_FISHED)])
def test_two_harvests_beside_a_reserve_and_across_zones(targetings, quota, targeting):
    """A and B never move. A's quota always binds, so its catch is Poisson; B's effort is tripled in a zone."""
    effort, time, sites, is_deep = 0.01, 4, 1200, np.indices((20, 60))[0] < 5
    document = {"species": ["A", "B", "C"], "parameters": {"E": effort}, "initial": {"A": 0.7, "B": 0.2, "C": 0.05}}
    document |= {"rules": {"C + empty -> C + C": 4}, "harvest": {"A": {"quota": quota / sites}, "B": {"effort": "E"}}}
    document |= {"habitat": {"size": [20, 60], "reserve": 0.5, "boundary": "closed"}}
    model = lattice.load(document, {"zones.deep": {"map": is_deep, "parameters": {"E": 3 * effort}}})
    runs = lattice.simulate(model, time, time, 25_600, seed=1, engine="lanes", workers=1).isel(time=-1)
    found = lattice.summarize(runs.catch[:, :2] * sites)
    exact = np.array([quota * time, -0.2 * (450 * np.expm1(-effort * time) + 150 * np.expm1(-3 * effort * time))])
    assert set(targetings) == {targeting}
    assert (abs(found["mean"] - exact) < tolerance(2) * found.stderr).all()
    assert (abs(found["mean"] - 1.04 * exact) > tolerance(2) * found.stderr).all()
    assert worst_gap(runs.density[:, 0, :2] * sites, np.array([420, 120]), np.sqrt(600 * np.array([0.21, 0.16]))) < 1


@pytest.mark.parametrize("every", [0.25, 2], ids=["pruned at each record", "often full"])
def test_strays_are_caught_at_the_full_rate(tmp_path, targetings, every):
    """Hopping keeps the sites independent, so each is a chain of two states."""
    arrival, sites = 2e-3, 70 * 81
    model = declare(tmp_path, STRAYS, {"arrival": arrival, "habitat.size": (70, 81)})
    runs = lattice.simulate(model, 4, every, 6400, seed=1, engine="lanes")
    settled = arrival / (arrival + 4)
    held = settled + (0.02 - settled) * np.exp(-(arrival + 4) * runs.time.values)
    assert np.mean(np.equal(targetings, Targeting.LISTED)) > 0.9
    assert worst_gap(runs.density[:, :, 1, 0], held, np.sqrt(held * (1 - held) / sites)) < 1


@pytest.mark.parametrize("second_quota", [pytest.param(0, marks=pytest.mark.long), 0.3])
def test_engines_agree_on_what_spills_from_a_reserve(targetings, second_quota):
    settings = {"habitat.size": (30, 200), "habitat.reserve": 0.1, "h": 0.3, "h2": second_quota, "max_effort": 2}
    model = lattice.load("rugumisa2012", settings)
    runs = lattice.simulate(model, 12, 4, 6400, seed=2, engine="lanes")
    scalar = lattice.simulate(model, 12, 4, 3000, seed=2, engine="scalar")
    assert np.mean(np.equal(targetings, Targeting.LISTED)) > 0.5
    for name in ("density", "catch"):
        assert worst_gap(runs[name], scalar[name].mean("replica"), scalar[name].std("replica").values, 3000) < 1
