"""Times to extinction, against exact ones and against waiting for them."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr

import lattice
from lattice.core.errors import AccuracyWarning, AssumptionWarning
from lattice.studies import extinction
from lattice.studies.extinction import extinction_time
from validation.extinction import exact_times, in_weather, ring, well_mixed


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(extinction, "_FIRST_STEPS", 200)
    monkeypatch.setattr(extinction, "_LEAST_BURN_IN", 120)


def contact(overrides):
    return lattice.load("contact-process", {"habitat.size": 4, "habitat.neighbourhood": "all", "lambda": 2} | overrides)


def agrees(life, exact):
    """Within about four standard errors."""
    return abs(np.log(life["mean"] / exact)) < np.log(life["high"] / life["low"])


def test_a_long_life_and_its_distribution():
    life = extinction_time(contact({"habitat.size": 6, "lambda": 3}), precision=0.15, seed=1)
    exact, distribution = well_mixed(36, 3)
    assert life["converged"]
    assert (life["high"] - life["low"]) / 2 <= 0.15 * life["mean"]
    assert agrees(life, exact)
    assert not agrees(life, well_mixed(36, 2.9)[0])
    np.testing.assert_allclose(life["distribution"].sel(count=slice(1, 30)), distribution[:30], rtol=0.25)


def test_a_short_life():
    assert agrees(extinction_time(contact({"lambda": 0.5}), seed=1), well_mixed(16, 0.5)[0])


def test_the_quick_validation():
    assert [row.agrees for row in exact_times(is_quick=True)] == [True] * 2


@pytest.mark.parametrize(("sites", "births"), [(8, 60), pytest.param(12, 14, marks=pytest.mark.long)])
def test_a_ring_whose_gaps_close_far_faster_than_they_grow(sites, births):
    model = contact({"habitat.size": (1, sites), "habitat.neighbourhood": "line", "lambda": births})
    life = extinction_time(model, precision=0.3, seed=1, max_steps=60_000)
    assert life["converged"]
    assert agrees(life, ring(sites, births))


def test_a_burst_of_extinctions_lengthens_the_interval_towards_short_times():
    def estimate(hazards):
        return extinction._estimate([{"hazard": np.array([hazard]), "time": np.ones(1)} for hazard in hazards])

    even, bursting = estimate([1.0, 3.0] * 6), estimate([1.0] * 11 + [13.0])
    assert even.below == even.above == pytest.approx(2.201 * 0.5 / np.sqrt(11), rel=1e-3)
    assert bursting.below == pytest.approx(2.201 * 0.5, rel=1e-3)
    assert bursting.above == pytest.approx(1.705 * bursting.below, rel=1e-3)


def test_a_quota():
    life = extinction_time(contact({"lambda": 4, "harvest.A": {"quota": 0.2, "max_effort": 1}}), seed=1)
    assert agrees(life, well_mixed(16, 4, lambda counts: counts + np.minimum(3.2, counts))[0])


def test_weather_with_a_memory():
    model, exact = in_weather(4)
    life = extinction_time(model, seed=1)
    assert agrees(life, exact)
    assert not agrees(life, in_weather(4, switch=0.5)[1])


def test_two_stages_in_zones_agree_with_waiting():
    rules = {"A + empty -> A + J": "b", "J -> A": 2, "J -> empty": 0.5, "A -> empty": 1}
    tables = {"species": ["J", "A"], "parameters": {"b": 3}, "rules": rules, "initial": {"A": 0.5}}
    model = lattice.load(tables, {"habitat.size": 4, "zones.rich": {"map": np.eye(4) > 0, "parameters": {"b": 6}}})
    life = extinction_time(model, ["J", "A"], seed=1)
    later = 10 + float(life["mean"])
    alive = (
        lattice.simulate(model, times=[10, later], replicas=8192, seed=1).density.sum(["patch", "species"]) > 0
    ).sum("replica")
    assert float(alive[1] / alive[0]) == pytest.approx(np.exp(-1), rel=0.1)


class Pickling(ThreadPoolExecutor):
    submitted = 0

    def submit(self, function, task):
        self.submitted += 1
        return super().submit(function, pickle.loads(pickle.dumps(task)))


def test_workers_and_checkpoints_change_nothing(tmp_path):
    model = contact({"lambda": 5})  # long-lived, so that a guide is learned and sent
    alone = extinction_time(model, precision=0.3, seed=1, workers=1)
    assert alone.attrs["steps"] > extinction._steps_in_round(extinction._FIRST_STEPS)
    with Pickling(2) as first, Pickling(2) as again:
        stored = partial(extinction_time, model, precision=0.3, checkpoint=tmp_path)
        xr.testing.assert_identical(stored(seed=1, executor=first), alone)
        xr.testing.assert_identical(stored(executor=again), alone)
    assert again.submitted == 0


@pytest.mark.parametrize(("births", "reason"), [(2, "wide on each side"), (9, "while it learned")])
def test_it_says_when_the_steps_run_out(births, reason):
    with pytest.warns(AccuracyWarning, match=f"not converged.*{reason}.*max_steps"):
        life = extinction_time(contact({"lambda": births}), precision=0.001, seed=1, max_steps=7000)
    assert not life["converged"]


def test_it_says_when_no_extinction_is_seen():
    """Nothing dies in the reserve."""
    tables = {
        "species": ["A"],
        "rules": {"A + empty -> A + A": 2},
        "harvest": {"A": {"effort": 1}},
        "initial": {"A": 1},
    }
    with pytest.warns(AccuracyWarning, match="no extinction was seen"):
        life = extinction_time(
            lattice.load(tables, {"habitat.size": 4, "habitat.reserve": 0.5}), seed=1, max_steps=7000
        )
    assert life["mean"] == np.inf


def test_it_says_when_another_species_dies_first():
    rules = {"A + empty -> A + A": 2.5, "A -> empty": 1, "B -> empty": 2}
    model = lattice.load({"species": ["A", "B"], "rules": rules, "initial": {"A": 0.5, "B": 0.3}}, {"habitat.size": 4})
    with pytest.warns(AssumptionWarning, match="without B"):
        extinction_time(model, "A", seed=1)


@pytest.mark.parametrize(
    ("name", "overrides", "species", "message"),
    [
        ("sir", {}, "I", "can never hold it again"),
        ("contact-process", {"rules.empty -> A": 0.01}, None, "brings it back"),
        ("contact-process", {"rules.A -> empty": 0}, None, "last individual"),
        ("contact-process", {"uncertain.lambda": "uniform(1, 2)"}, None, "each draw"),
        ("contact-process", {"varying.lambda": "2 - time / 100"}, None, "follows the time"),
        ("contact-process", {"initial.A": 0}, None, "starts at 0"),
        ("predator-prey", {}, None, "name the species"),
        ("predator-prey", {}, "predators", "did you mean 'predator'"),
        ("rugumisa2012-ode", {}, None, "lattice"),
    ],
)
def test_refusals(name, overrides, species, message):
    with pytest.raises(lattice.ModelError, match=message):
        extinction_time(lattice.load(name, overrides), species)


def test_births_by_neighbour_counts_do_not_bring_a_species_back():
    tables = {"species": ["A"], "rules": {"empty -> A": "2 * near(A)", "A -> empty": 1}, "initial": {"A": 1}}
    model = lattice.load(tables, {"habitat.size": (1, 6), "habitat.neighbourhood": "line"})
    assert agrees(extinction_time(model, seed=1), ring(6, 2))


def test_a_result_is_saved_and_drawn(tmp_path):
    life = extinction_time(contact({}), seed=1)
    lattice.save(life, tmp_path / "life.nc")
    xr.testing.assert_identical(lattice.open(tmp_path / "life.nc"), life)
    assert "time to extinction of A" in lattice.plot(life).get_suptitle()
