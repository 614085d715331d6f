"""The scalar engine's list of active sites: its law, its changes of method, and the grids that it reuses."""

import numpy as np
import pytest
from scipy import stats

import lattice
from lattice.model.rates import constant_rates
from lattice.simulation.engines.choice import choose_engine
from lattice.simulation.engines.scalar import ScalarEngine, batch, grids
from lattice.simulation.jobs import Job
from lattice.simulation.simulators import LatticeSimulator
from support import FALSE_ALARM, worst_gap
from validation import changing
from validation.master_equation import solve_exactly, solve_with_feedback

CONTACT = {"A + empty -> A + A": 2, "A -> empty": 1}
EPIDEMIC = {"I + S -> I + I": 5, "I -> R": 1}
ALLEE = {"empty -> A": "6 * near(A)^2", "A -> empty": 1}


def declare(rules, initial, species="A", **habitat):
    return lattice.load({"species": list(species), "rules": rules, "initial": initial, "habitat": habitat})


@pytest.fixture
def restless(monkeypatch):
    """Make even a lattice of five sites start sparse, and change its method often."""
    monkeypatch.setattr(batch, "FEWEST_SITES_TO_LIST", 0)
    monkeypatch.setattr(batch, "START_LISTING", 0.45)
    monkeypatch.setattr(batch, "STOP_LISTING", 0.45)
    monkeypatch.setattr(grids, "_MOST_EXCEPTIONS", 1)


@pytest.mark.parametrize("boundary", ["closed", pytest.param("periodic", marks=pytest.mark.long)])
def test_zones_and_a_quota_follow_the_master_equation_through_changes_of_method(restless, boundary):
    model = changing.with_zones(boundary)
    runs = lattice.simulate(model, 1.5, 0.5, 1500, seed=1, engine="scalar", workers=1, snapshots=[0.2, 0.7, 1.2])
    exact, wrong = (solve_exactly(m, runs.time.values) for m in (model, changing.with_zones(boundary, wrong=0.2)))
    assert worst_gap(runs.density, exact.mean, exact.sd) < 1 < worst_gap(runs.density, wrong.mean, wrong.sd)


@pytest.mark.long
def test_feedback_follows_the_master_equation_through_changes_of_method(restless):
    runs = lattice.simulate(changing.with_feedback(), 2, 0.5, 1000, seed=2, engine="scalar", workers=1)
    exact = changing.exact_with_feedback()
    assert worst_gap(runs.density, exact.mean, exact.sd) < 1


# Between them, a listed site is a rule's first site, its partner, and a neighbour that it counts.
MIXED = {
    "empty + A -> A + A": {"rate": "2 * r", "range": "disc(2)", "drift": [1, 2]},
    "B + empty -> B + B": [{"rate": "r * (1 + near(A))"}, {"rate": 0.3, "range": "all"}],
    "empty -> B": "3 * r * near(A)^2 * (1 + near(empty, B))",
    "empty + empty -> A + empty": {"rate": "2 * (near(B) >= 0.25)", "range": "gaussian(1)"},
    "A + B -> A + A": "2 * (near(A) >= 0.25)",
    "A -> empty": 1,
    "B -> empty": 1.2,
    "swap": 0.5,
}


@pytest.mark.parametrize(
    ("boundary", "start"),
    [
        ("periodic", 0.2),
        *(pytest.param(*case, marks=pytest.mark.long) for case in (("closed", 0.1), ("periodic", 0.45))),
    ],
)
def test_every_kind_of_rule_follows_the_master_equation_with_a_mask_zones_a_quota_and_weather(boundary, start):
    mask = np.array([[1, 1, 0, 1], [0, 1, 1, 0], [0, 0, 1, 0]])
    tables = {"species": ["A", "B"], "parameters": {"r": 1}, "rules": MIXED, "initial": {"A": start, "B": start}}
    model = lattice.load(
        tables | {"harvest": {"A": {"quota": 0.1, "max_effort": 1}}},
        {
            "habitat.mask": mask,
            "habitat.boundary": boundary,
            "habitat.reserve": 0.4,
            "zones.rich": {"map": np.indices(mask.shape)[0] == 1, "parameters": {"r": "4 * r"}},
        },
    )

    def exact(high):
        return solve_with_feedback(model, 0.5, 2, lambda *_: [(0.5, (("r", 1),)), (0.5, (("r", high),))])

    weather = {"varying.r": "1 + 3 * chance(0.5)", "clock.period": 0.5}
    runs = lattice.simulate(model.replace(weather), 1, 0.5, 1500, seed=3, engine="scalar", workers=1)
    right, wrong = exact(4), exact(1)
    assert worst_gap(runs.density, right.mean, right.sd) < 1 < worst_gap(runs.density, wrong.mean, wrong.sd)


@pytest.mark.parametrize(
    ("rules", "species", "totals", "listed"),
    [
        (CONTACT, "A", [99, 1], "A"),
        (ALLEE, "A", [99, 1], "A"),
        (EPIDEMIC, "SIR", [0, 90, 1, 9], "I"),
        ({"empty -> A": 1}, "A", [99, 1], "."),
    ],
)
def test_inert_states_are_not_listed(rules, species, totals, listed):
    model = declare(rules, {}, species, size=10)
    states = ScalarEngine(model).list_encoder.listed_states(constant_rates(model), totals)
    assert "".join(name for bit, name in enumerate("." + species) if states >> bit & 1) == listed


@pytest.mark.parametrize(("rules", "species", "initial"), [(CONTACT, "A", {}), (EPIDEMIC, "SIR", {"S": 1})])
def test_a_reused_grid_is_clean_and_its_counts_are_right(rules, species, initial):
    founder = species[len(species) // 2]
    model = declare(rules, initial | {founder: {"count": 1}}, species, size=32, reserve=0.5)
    runs = lattice.simulate(model, 40, 20, 30, seed=4, engine="scalar", workers=1, snapshots=[0, 20, 40])
    counted = (runs.snapshot.values[..., None] == np.arange(1, len(species) + 1)).sum(axis=(2, 3))
    np.testing.assert_array_equal(counted, np.rint(runs.density.sum("patch") * 32**2))
    assert (counted[:, 0, species.index(founder)] == 1).all()
    assert counted[:, -1].max() > 32**2 * batch.STOP_LISTING


def test_a_replica_does_not_depend_on_the_grid_that_it_inherits():
    model = declare(CONTACT, {"A": {"count": 1}}, size=32)
    few, many = (lattice.simulate(model, 30, 10, 40, seed=5, engine="scalar", workers=n).density for n in (1, 3))
    np.testing.assert_array_equal(few, many)


def test_replicas_that_share_a_task_are_those_that_run_alone():
    model = declare(CONTACT, {"A": {"count": 3}}, size=32, reserve=0.5).replace({"harvest.A": {"effort": 0.1}})
    job = Job(LatticeSimulator(model, "scalar"), np.array([0, 2, 15.0]), 12, seed=1)
    reported = []
    together, alone = job.task(range(12)).run(reported.append), [job.task(range(n, n + 1)).run() for n in range(12)]
    for name in ("counts", "caught", "failed", "parameter_value", "snapshots"):
        np.testing.assert_array_equal(together[name], np.concatenate([outcome[name] for outcome in alone]), strict=True)
    assert together["counts"].sum(axis=2).max() > 32**2 * batch.STOP_LISTING
    assert sum(reported) == pytest.approx(12)


def test_a_quota_is_taken_from_a_list_until_effort_limits_it():
    """Under a quota Q the stock falls in a line to Q / E, and then decays at the rate E."""
    rules = {"A + empty -> empty + A": {"rate": 1, "range": "disc(2)"}}
    model = declare(rules, {"A": {"count": 400}}, size=100).replace({"harvest.A": {"quota": 0.01, "max_effort": 0.5}})
    runs = lattice.simulate(model, 4, 1, 200, seed=8, engine="scalar", workers=1)
    left = runs.density.sum(["patch", "species"]) * 100**2
    np.testing.assert_allclose(left + runs.catch[..., 0] * 100**2, 400)
    assert worst_gap(left[:, 1], 300, 10) < 1 < worst_gap(left[:, 1], 295, 10)
    assert worst_gap(left[:, 4], 200 / np.e, float(left[:, 4].std())) < 1


def test_a_grid_whose_background_was_listed_is_cleared_too():
    rules = {"A + empty -> A + A": {"rate": 3, "range": "disc(2)"}, "empty -> A": "arrivals"}
    tables = {"species": ["A"], "rules": rules, "initial": {"A": {"count": 1}}, "habitat": {"size": 32}}
    model = lattice.load(tables | {"parameters": {"arrivals": 0}, "varying": {"arrivals": "1e-9 * (time >= 1)"}})
    job = Job(LatticeSimulator(model, "scalar"), np.arange(3.0), 2, seed=1)
    alone, after_another = job.task(range(1, 2)).run(), job.task(range(2)).run()
    np.testing.assert_array_equal(after_another["counts"][1:], alone["counts"])


def test_a_thin_start_is_binomial_in_each_patch():
    model = declare(CONTACT, {"A": 0.004}, size=50, reserve=0.3)
    start = lattice.simulate(model, 1e-9, 1, 1000, seed=6, engine="scalar", workers=1).density[:, 0, :, 0]
    sites = np.array([750, 1750])
    assert worst_gap(start, 0.004 * sites / 2500, np.sqrt(0.004 * 0.996 * sites) / 2500) < 1


def test_a_founder_on_a_huge_lattice_survives_as_a_branching_process_does():
    rules = {"A + empty -> A + A": {"rate": 1, "range": "all"}, "A -> empty": 1}
    runs = lattice.simulate(declare(rules, {"A": {"count": 1}}, size=1024), 3, 3, 2000, seed=7, workers=1)
    alive = int((runs.density[:, -1].sum("patch") > 0).sum())
    assert stats.binomtest(alive, 2000, 1 / (1 + 3)).pvalue > FALSE_ALARM > stats.binomtest(alive, 2000, 0.2).pvalue


@pytest.mark.parametrize(
    ("initial", "size", "engine"),
    [({"S": 1, "I": {"count": 1}}, 512, "scalar"), ({"S": 0.9, "I": 0.1}, 512, "lanes"), ({"I": 1e-4}, 64, "lanes")],
)
def test_auto_takes_the_list_for_a_few_founders_on_a_large_lattice(initial, size, engine):
    assert choose_engine(declare(EPIDEMIC, initial, "SIR", size=size), "auto", 1024) == engine
