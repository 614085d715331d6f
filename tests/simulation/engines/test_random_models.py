"""Random small models, held to their master equation and to what must always be true."""

import numpy as np
import pytest
import tomli_w
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import lattice
from support import FAST_ENGINES, declare, tolerance, worst_gap
from validation.master_equation import solve_exactly

RATES = st.sampled_from([1.0, 0.3, 2.5, 0.02])
HABITATS = [
    {"size": [2, 3], "boundary": "closed"},
    {"size": [3, 2], "boundary": "closed", "neighbourhood": "von-neumann"},
    {"size": [1, 5], "neighbourhood": "line"},
    {"size": [2, 3], "neighbourhood": "line", "boundary": "closed"},
    {"size": [1, 5], "neighbourhood": "all"},
    {"mask": [[1, 0, 1], [0, 1, 1], [1, 0, 0]]},
    {"mask": [[1, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 1]], "boundary": "periodic"},
    {"mask": [[1, 0, 1], [0, 1, 1], [1, 0, 1]], "boundary": "periodic", "neighbourhood": "von-neumann"},
    {"mask": [[1, 0, 1], [0, 1, 1]], "neighbourhood": "all"},
]


@st.composite
def models(draw, most_species):
    species = list("ABCDE"[: draw(st.integers(1, most_species))])
    state = st.sampled_from(["empty", *species])
    # Rules often share their left side, so that one pair has many outcomes.
    favourite = draw(st.tuples(state, state))
    sides = st.one_of(
        st.tuples(st.just(favourite), st.tuples(state, state)),
        st.tuples(st.tuples(state, state), st.tuples(state, state)),
        st.tuples(st.tuples(state), st.tuples(state)),
    ).filter(lambda rule: rule[0] != rule[1])
    rules = draw(st.dictionaries(sides, RATES, min_size=3, max_size=12))
    harvest = st.fixed_dictionaries({"effort": RATES}) | st.fixed_dictionaries(
        {"quota": RATES.map(lambda rate: rate / 6), "max_effort": RATES}
    )
    habitat = dict(draw(st.sampled_from(HABITATS)))
    mask = np.array(habitat.pop("mask")) if "mask" in habitat else None
    document = {
        "species": species,
        "rules": {" -> ".join(map(" + ".join, rule)): rate for rule, rate in rules.items()},
        "harvest": draw(st.dictionaries(st.sampled_from(species), harvest)),
        "initial": {name: draw(st.sampled_from([0.5, 1, 0])) / len(species) for name in species},
    }
    overrides = {f"habitat.{key}": value for key, value in habitat.items()}
    overrides["habitat.reserve"] = draw(st.sampled_from([0.4, 0, 0.7]))
    if mask is not None:
        overrides["habitat.mask"] = mask
    if draw(st.integers(0, 3)) == 3:
        present = np.ones(habitat["size"], int) if mask is None else mask
        overrides["initial.map"] = np.arange(present.size).reshape(present.shape) % (len(species) + 1) * present
    return tomli_w.dumps(document), overrides


@pytest.mark.parametrize("examples", [12, pytest.param(40, marks=pytest.mark.long)])
@pytest.mark.parametrize(("engine", "most_species", "replicas"), [("lanes", 5, 19_200), ("scalar", 4, 2000)])
def test_random_models_follow_their_master_equation(tmp_path, engine, most_species, replicas, examples):
    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(models(most_species))
    def check(declared):
        model = declare(tmp_path, *declared)
        runs = lattice.simulate(model, 1.5, 0.5, replicas, seed=1, engine=engine, workers=1)
        exact, catch = solve_exactly(model, runs.time.values), lattice.summarize(runs.catch)
        assert worst_gap(runs.density, exact.mean, exact.sd) < 1
        assert (abs(catch["mean"] - exact.catch) <= tolerance(exact.catch.size) * (catch.stderr + 1 / replicas)).all()

    check()


@pytest.mark.parametrize("engine", [*FAST_ENGINES, "reference"])
def test_counts_match_the_grid_and_nothing_lives_outside(tmp_path, engine):
    @settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(models(3))
    def check(declared):
        model = declare(tmp_path, *declared)
        runs = lattice.simulate(model, 2, 1, 5, seed=2, engine=engine, snapshots=[0, 1, 2])
        grids, zones = runs.snapshot.values, runs.habitat.values
        for patch, state in np.ndindex(2, len(model.species)):
            counted = ((grids == state + 1) & (zones == patch + 1)).sum(axis=(2, 3))
            np.testing.assert_array_equal(runs.density[..., patch, state], counted / model.habitat.sites)
        assert ((grids == -1) == (zones == 0)).all()
        assert (runs.catch.diff("time") >= 0).all()
        np.testing.assert_array_equal(runs.final_state, grids[0, -1])

    check()


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_fifteen_species_with_many_outcomes_for_one_pair(tmp_path, engine):
    names = [f"S{number}" for number in range(15)]
    rules = {f"S0 + empty -> {one} + {other}": 0.01 * (1 + i) for i, one in enumerate(names) for other in names}
    rules |= {f"{name} -> empty": 0.5 for name in names[1:]}
    document = {"species": names, "rules": rules, "initial": {"S0": 0.5}}
    model = declare(tmp_path, tomli_w.dumps(document), {"habitat.size": (1, 3), "habitat.neighbourhood": "line"})
    runs = lattice.simulate(model, 1, 0.5, 6000, seed=3, engine=engine)
    exact = solve_exactly(model, runs.time.values)
    assert worst_gap(runs.density, exact.mean, exact.sd) < 1
