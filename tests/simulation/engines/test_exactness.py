"""Every engine samples the exact chain, and the same checks reject a slightly wrong one."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import lattice
from support import FALSE_ALARM, FAST_ENGINES, declare, tolerance, worst_gap
from validation.exact import CASES, model_of
from validation.master_equation import solve_exactly

EXACT, *SAMPLED = CASES
HALVED_MIGRATION = {"mu1": 0.05, "mu2": 0.05}


def gap_from(case, engine, replicas, changes=()):
    times = case["times"]
    model = model_of(case).replace(dict(changes))
    runs = lattice.simulate(model, times[-1], times[0], replicas, seed=1, engine=engine, workers=1)
    return worst_gap(runs.density.sel(time=times), case["mean"], case["sd"], case["replicas"])


def test_master_equation_gives_the_exact_case():
    exact = solve_exactly(model_of(EXACT), EXACT["times"])
    np.testing.assert_allclose(exact.mean, EXACT["mean"], atol=1e-8)
    np.testing.assert_allclose(exact.sd, EXACT["sd"], atol=1e-8)


# Migration matters so little in this case that it takes some 80,000 replicas to tell it from its half.
@pytest.mark.parametrize(
    ("engine", "replicas"),
    [
        ("lanes", 256_000),
        *(pytest.param(*case, marks=pytest.mark.long) for case in (("scalar", 40_000), ("reference", 8000))),
    ],
)
def test_exact_case(engine, replicas):
    assert gap_from(EXACT, engine, replicas) < 1
    if engine == "lanes":  # the others reject it in the next test, for far less work
        assert gap_from(EXACT, engine, replicas, HALVED_MIGRATION) > 1


@pytest.mark.parametrize("engine", [*FAST_ENGINES, "reference"])
def test_exact_case_from_a_start_where_migration_matters(engine):
    start = {"initial.map": np.array([[0, 1, 0, 0], [3, 2, 0, 0]]), "mu1": 0.5, "mu2": 0.5}
    model = model_of(EXACT).replace(start)
    exact = solve_exactly(model, [0, 1, 2])
    for simulated, is_right in ((model, True), (model.replace({"mu1": 0.25, "mu2": 0.25}), False)):
        runs = lattice.simulate(simulated, 2, 1, 2000, seed=1, engine=engine)
        assert (worst_gap(runs.density, exact.mean, exact.sd) < 1) == is_right


@pytest.mark.parametrize("engine", ["lanes", pytest.param("scalar", marks=pytest.mark.long)])
@pytest.mark.parametrize("case", SAMPLED, ids=lambda case: f"h={case['parameters']['h']}")
@pytest.mark.parametrize("changes", [{}, HALVED_MIGRATION], ids=["right", "halved migration"])
def test_sampled_cases(engine, case, changes):
    assert (gap_from(case, engine, 4096, changes) < 1) == (not changes)


DEATHS = 'species = ["A"]\n[parameters]\nk = 1\nh = 0\nE = 1\n[rules]\n"A -> empty" = "k"\n[initial]\nA = 1\n'
HARVESTED = DEATHS + '[harvest]\nA = { quota = "h", max_effort = "E" }\n'


@pytest.mark.parametrize("engine", FAST_ENGINES)
@pytest.mark.parametrize("rate", [3e-3, 1e-4, 7e-7])
def test_a_very_small_rate_beside_a_large_one(tmp_path, engine, rate):
    hopping = DEATHS.replace("[initial]", '"A + empty -> empty + A" = 2\n[initial]')
    model = declare(tmp_path, hopping, {"k": rate, "habitat.size": (150, 130)})
    runs = lattice.simulate(model, 50, 50, 1024 if engine == "lanes" else 128, seed=2, engine=engine)
    dead, sites = 1 - np.exp(-50 * rate), 150 * 130
    assert worst_gap(runs.density[:, -1, 1], [1 - dead], [np.sqrt(dead * (1 - dead) / sites)]) < 1


@pytest.mark.parametrize("engine", FAST_ENGINES)
@pytest.mark.parametrize(("quota", "max_effort"), [(0.2, 0.5), (0.25, 40)])
def test_a_stock_that_runs_out_follows_its_death_process(tmp_path, engine, quota, max_effort):
    """A large stock falls through every regime of the quota, which a lattice of a few sites cannot show."""
    sites, times = 30 * 41, np.arange(1.0, 7)
    model = declare(tmp_path, HARVESTED, {"k": 0.05, "h": quota, "E": max_effort, "habitat.size": (30, 41)})
    stock = np.arange(sites + 1)
    loss = 0.05 * stock + np.minimum(quota * sites, max_effort * stock)
    law = solve_ivp(
        lambda _, p: np.append((loss * p)[1:], 0) - loss * p,
        (0, 6),
        stock == sites,
        t_eval=times,
        rtol=1e-9,
        atol=1e-13,
    ).y.T
    mean = law @ stock / sites
    sd = np.sqrt(np.maximum(law @ (stock / sites) ** 2 - mean**2, 0))
    runs = lattice.simulate(model, 6, 1, 32_000 if engine == "lanes" else 4000, seed=3, engine=engine)
    left = runs.density[:, 1:, 1, 0]
    # While a stock runs out, a few stragglers carry its variance, and a sample cannot tell that variance's error.
    # There the chance of each number of them is tested instead.
    is_ending = (law[:, 0] > 0.9) & (law[:, 0] < 1 - 1e-9)
    assert worst_gap(left[:, ~is_ending], mean[~is_ending], sd[~is_ending]) < 1
    for time, least in itertools.product(np.flatnonzero(is_ending), (1, 2, 4, 8, 16)):
        found = int((left[:, time] * sites > least - 0.5).sum())
        assert stats.binomtest(found, len(left), max(law[time, least:].sum(), 0)).pvalue > FALSE_ALARM / 5


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_catch_is_poisson_at_the_quota_while_the_stock_lasts(engine):
    model = lattice.load("rugumisa2012", {"h": 0.004, "h2": 0.007, "habitat.size": (50, 70)})
    runs = lattice.simulate(model, 20, 10, 2048, seed=4, engine=engine)
    expected = np.outer([0, 10, 20], [0.004, 0.007, 0])
    assert worst_gap(runs.catch, expected, np.sqrt(expected / 3500)) < 1


@pytest.mark.parametrize("engine", [*FAST_ENGINES, "reference"])
def test_nothing_is_caught_in_the_reserve(tmp_path, engine):
    model = declare(tmp_path, HARVESTED, {"k": 0, "h": 1, "habitat.size": (4, 6), "habitat.reserve": 0.5})
    end = lattice.simulate(model, 40, 40, 8, seed=5, engine=engine).isel(time=-1, species=0)
    assert (end.density == [0.5, 0]).all()
    assert (end.catch == 0.5).all()


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_every_site_is_drawn_equally_often(tmp_path, engine):
    model = declare(tmp_path, DEATHS, {"habitat.size": (7, 11), "habitat.boundary": "closed"})
    runs = lattice.simulate(model, 1, 1, 8192, seed=6, engine=engine, snapshots=[1])
    alive = lattice.summarize(runs.snapshot == 1)
    assert (abs(alive["mean"] - np.exp(-1)) < tolerance(77) * alive.stderr).all()


def test_engines_agree_on_a_masked_habitat_with_two_quotas():
    rows, columns = np.indices((37, 53))
    lake = np.hypot((rows - 18) / 17, (columns - 26) / 25) < 1
    settings = {"habitat.mask": lake, "habitat.layout": "scattered", "h": 0.02, "h2": 0.01}
    model = lattice.load("rugumisa2012", settings)
    runs = {engine: lattice.simulate(model, 20, 10, 3000, seed=7, engine=engine) for engine in FAST_ENGINES}
    for name in ("density", "catch"):
        scalar = runs["scalar"][name]
        assert worst_gap(runs["lanes"][name], scalar.mean("replica"), scalar.std("replica").values, 3000) < 1
