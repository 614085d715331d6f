"""What `simulate` returns, chooses and refuses."""

import gc
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import psutil
import pytest
import xarray as xr

import lattice
from lattice.simulation.engines import choice
from lattice.simulation.engines.lanes import LanesEngine
from lattice.simulation.engines.scalar import ScalarEngine
from lattice.simulation.jobs import Job
from lattice.simulation.simulators import choose_simulator
from support import FAST_ENGINES, declare


def test_a_result_is_the_dataset_that_xarray_would_build(small):
    runs = lattice.simulate(small, time=2, replicas=3, snapshots=[1])
    variables = {name: (array.dims, array.values) for name, array in runs.data_vars.items()}
    coords = {name: (array.dims, array.values) for name, array in runs.coords.items()}
    plain = xr.Dataset(variables, coords, runs.attrs)
    xr.testing.assert_identical(runs, plain)
    for name in ("variables", "coords", "xindexes"):
        assert list(getattr(runs, name)) == list(getattr(plain, name))
    assert [index.dtype for index in runs.indexes.values()] == [index.dtype for index in plain.indexes.values()]


def test_layout_of_a_result(small):
    runs = lattice.simulate(small.replace({"habitat.reserve": 0}), time=2.5, replicas=262)
    assert runs.density.dims == ("replica", "time", "patch", "species")
    assert runs.catch.dims == ("replica", "time", "species")
    assert runs.time.values.tolist() == [0, 1, 2, 2.5]
    assert runs.patch.values.tolist() == ["reserve", "open"]
    assert runs.batch.values.tolist() == [0] * 256 + [1] * 6
    assert (runs.density.sel(patch="reserve") == 0).all()
    assert runs.attrs["format_version"] == 1
    assert isinstance(runs.attrs["seed"], int)


def test_decimal_steps_can_be_selected_as_typed(small):
    assert lattice.simulate(small, 0.7, 0.1, 1).time.values.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_a_snapshot_may_miss_the_end_by_rounding(small):
    runs = lattice.simulate(small, 0.3, replicas=1, snapshots=np.arange(4) * 0.1)
    assert runs.snapshot_time.values.tolist() == [0, 0.1, 0.2, 0.3]


def test_snapshots_between_records_add_no_records(small):
    runs = lattice.simulate(small, 2, replicas=270, seed=1, snapshots=[1.5, 0.25], snapshot_replicas=266)
    assert runs.time.values.tolist() == [0, 1, 2]
    assert runs.snapshot_time.values.tolist() == [0.25, 1.5]
    assert runs.snapshot.shape == (266, 2, 12, 20)
    assert (runs.snapshot[:, 0] != runs.snapshot[:, 1]).any(["row", "column"]).all()


@pytest.mark.parametrize(
    ("settings", "replicas", "engine"),
    [
        ({}, 256, "lanes"),
        ({}, 1, "scalar"),
        ({"h": 1, "max_effort": 1e5, "habitat.size": 64}, 64, "scalar"),
        ({"initial.map": np.eye(12, 20)}, 64, "lanes"),
        ({"initial.map": np.eye(12, 20), "habitat.boundary": "closed"}, 64, "scalar"),
    ],
)
def test_auto_picks_the_engine_that_suits(small, settings, replicas, engine):
    assert lattice.simulate(small.replace(settings), 1, replicas=replicas).attrs["engine"] == engine


def test_auto_falls_back_when_a_batch_of_lanes_would_not_fit(monkeypatch):
    monkeypatch.setattr(choice, "available_memory", lambda: 100 * 2**20)
    assert choice.choose_engine(lattice.load("rugumisa2012", {"habitat.size": 2048}), "auto", 64) == "scalar"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": -1}, "time = -1"),
        ({"time": float("nan")}, "time = nan"),
        ({"every": 0}, "every = 0"),
        ({"replicas": 0}, "replicas = 0"),
        ({"replicas": 2.5}, "replicas = 2.5"),
        ({"seed": -1}, "seed = -1"),
        ({"workers": 0}, "workers = 0"),
        ({"engine": "lane"}, "did you mean 'lanes'"),
        ({"executor": 3}, "executor = 3"),
        ({"snapshots": [201]}, "201, outside the run"),
        ({"replicas": 10**10}, "GiB of memory is free"),
        ({"time": 1e18, "every": 1e18}, "events in each replica"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_written(small, tmp_path, arguments, message):
    with pytest.raises(lattice.ModelError, match=message):
        lattice.simulate(small, checkpoint=tmp_path / "checkpoint", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_a_quota_above_the_yield_is_not_met_and_nothing_goes_negative(small, engine):
    runs = lattice.simulate(small.replace({"h": 0.5}), 20, replicas=64, seed=1, engine=engine)
    assert runs.density.min() == 0
    assert (runs.catch.sel(species="prey1", time=20) < 0.1 * 0.5 * 20).all()
    assert lattice.first_absence(runs).sel(species="prey1", patch="open").notnull().mean() > 0.5


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_a_frozen_lattice_costs_nothing_more(engine):
    """This would take hours if the attempts went on after the epidemic ended."""
    runs = lattice.simulate(lattice.load("sir", {"habitat.size": 32}), 1e9, 1e5, 1, seed=1, engine=engine)
    assert (runs.density[0, 1] == runs.density[0, -1]).all()
    assert runs.density.sel(species="R")[0, -1].sum() > 0


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_harvest_with_no_rule_at_all(tmp_path, engine):
    text = 'species = ["A"]\n[rules]\n"A -> empty" = 0\n[harvest]\nA = { effort = 2 }\n[initial]\nA = 1'
    left = lattice.summarize(
        lattice.simulate(declare(tmp_path, text, {"habitat.size": 24}), 1, replicas=64 * 50, seed=1, engine=engine)
    )
    assert abs(left["mean"][-1, 1, 0] - np.exp(-2)) < 4 * left.stderr[-1, 1, 0]


@pytest.mark.parametrize("engine", [LanesEngine, ScalarEngine])
def test_a_replica_takes_at_most_a_byte_and_a_quarter_for_each_site(engine):
    prepared = engine(lattice.load("rugumisa2012", {"habitat.size": 512}))
    tracemalloc.start()
    batch = prepared.batch(np.random.default_rng(1))
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert batch.state.grid.nbytes <= taken <= 1.25 * 512**2 * engine.width


@pytest.mark.long
def test_memory_is_flat_over_500_runs(small):
    def resident_after(runs):
        for seed in range(runs):
            lattice.simulate(small.replace({"h": seed * 1e-5}), 3, replicas=(2, 64)[seed % 2], seed=seed)
        gc.collect()
        return psutil.Process().memory_info().rss

    settled = resident_after(100)
    assert resident_after(500) - settled < 5 * 2**20


@pytest.mark.long
def test_kernels_load_where_no_folder_can_be_written(tmp_path):
    """Permissions do not stop root, so making any folder is made to fail instead."""
    script = (
        "import os\n"
        "def refuse(*_, **__): raise PermissionError\n"
        "os.makedirs = refuse\n"
        "import lattice\n"
        "print(lattice.simulate(lattice.load('contact-process'), 0, replicas=1).density.sum().item())"
    )
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "1.0\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["lanes", "scalar", "reference"])
def test_any_times_can_be_recorded(engine):
    decay = lattice.load("contact-process", {"lambda": 0, "habitat.size": 5})
    times = np.geomspace(0.01, 2, 5)
    runs = lattice.simulate(decay, times=times[::-1], replicas=256, seed=1, engine=engine)
    assert runs.time.values.tolist() == times.tolist()
    assert "every" not in runs.attrs
    summary = lattice.summarize(runs.density.sum(["patch", "species"]))
    assert (abs(summary["mean"] - np.exp(-times)) < 4 * summary.stderr).all()


def test_equations_start_at_time_0_whatever_is_recorded():
    model = lattice.load("rugumisa2012-ode", {"uncertain.r": "uniform(0.3, 0.5)"})
    whole = lattice.simulate(model, 3, 1, 4, seed=1).density.sel(time=[1, 3])
    np.testing.assert_allclose(lattice.simulate(model, times=[1, 3], replicas=4, seed=1).density, whole, rtol=1e-7)


@pytest.mark.parametrize("times", [[], [-1, 2], [1, np.nan], "1,2", [[1, 2]], [1, None], 5])
def test_bad_times_are_refused(small, times):
    with pytest.raises(lattice.ModelError, match=r"^times = "):
        lattice.simulate(small, times=times)


def test_times_do_not_go_with_time(small):
    with pytest.raises(lattice.ModelError, match="one or the other"):
        lattice.simulate(small, 5, times=[1, 2])


def test_a_checkpoint_refuses_other_times(small, tmp_path):
    lattice.simulate(small, times=[1, 3], replicas=2, checkpoint=tmp_path)
    with pytest.raises(lattice.ModelError, match="other settings"):
        lattice.simulate(small, times=[2, 3], replicas=2, checkpoint=tmp_path)


@pytest.mark.parametrize("replicas", [10**11, 10**18, 10**308])
def test_a_huge_number_of_replicas_is_refused(small, replicas):
    with pytest.raises(lattice.ModelError, match="replicas"):
        lattice.simulate(small, replicas=replicas)


def test_units_add_biomass_and_landings(small):
    per_site = {"prey1": 0.5, "prey2": 2, "predator": 30}
    runs = lattice.simulate(small.replace({"units": {"name": "t", "per_site": per_site}}), 2, replicas=8, seed=1)
    tonnes = 240 * np.array([0.5, 2, 30])
    np.testing.assert_allclose(runs.biomass, runs.density * tonnes)
    np.testing.assert_allclose(runs.landings, runs.catch * tonnes)
    assert runs.biomass.attrs["units"] == "t"
    assert "biomass" not in lattice.simulate(small, 0, replicas=1)


@pytest.mark.parametrize(("has_checkpoint", "tasks"), [(False, 16), (True, 1024)])
def test_sparse_replicas_share_tasks_unless_a_checkpoint_names_them(has_checkpoint, tasks):
    seed = lattice.load("contact-process", {"habitat.size": 512, "initial.A": {"count": 1, "place": "centre"}})
    job = Job(choose_simulator(seed, "auto", 1024), np.array([1000.0]), 1024, has_checkpoint=has_checkpoint)
    assert len(list(job.tasks())) == tasks


@pytest.mark.parametrize("engine", ["lanes", "scalar"])
def test_a_finished_batch_is_freed_without_the_garbage_collector(small, engine):
    lattice.simulate(small, time=1, replicas=2, seed=1, engine=engine)
    gc.collect()
    gc.disable()
    try:
        lattice.simulate(small, time=1, replicas=2, seed=1, engine=engine)
        assert not [thing for thing in gc.get_objects() if type(thing).__name__ in ("LanesBatch", "ScalarBatch")]
    finally:
        gc.enable()
