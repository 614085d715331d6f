"""A seed decides the result, and nothing else does."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import lattice
from lattice.simulation.engines.encoding import per_habitat
from support import FAST_ENGINES


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_one_seed_gives_distinct_replicas_and_the_same_ones_again(small, engine):
    runs = lattice.simulate(small, 10, replicas=130, seed=42, engine=engine)
    assert len(np.unique(runs.density.values.reshape(130, -1), axis=0)) == 130
    xr.testing.assert_identical(runs, lattice.simulate(small, 10, replicas=130, seed=42, engine=engine))
    assert not runs.density.equals(lattice.simulate(small, 10, replicas=130, seed=43, engine=engine).density)


def test_workers_and_spawned_processes_change_nothing(small):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for engine in FAST_ENGINES:
            first, *others = (
                lattice.simulate(small, 10, replicas=300, seed=1, engine=engine, snapshots=[2.5], **where)
                for where in ({"workers": 1}, {"workers": 2}, {"workers": 3}, {"executor": pool})
            )
            for other in others:
                xr.testing.assert_identical(first, other)


@pytest.mark.parametrize("engine", FAST_ENGINES)
@pytest.mark.parametrize("count", [1, 5, 256, 257])
def test_the_first_replicas_of_a_larger_run_equal_a_smaller_run(small, engine, count):
    few, many = (lattice.simulate(small, 5, replicas=n, seed=1, engine=engine, snapshots=[5]) for n in (count, 300))
    xr.testing.assert_equal(few, many.isel(replica=slice(count)))


def test_a_result_holds_enough_to_run_it_again(small, tmp_path):
    lattice.save(lattice.simulate(small.replace({"habitat.reserve": np.eye(12, 20)}), 7, 2, 9), tmp_path / "runs.nc")
    stored = lattice.open(tmp_path / "runs.nc")
    arguments = {name: stored.attrs[name] for name in ("time", "every", "replicas", "seed", "engine")}
    xr.testing.assert_identical(lattice.simulate(lattice.load(stored), **arguments), stored)


# A script with no main guard. Its sides are unequal, and its runs reach every path of the kernels.
SCRIPT = """
import hashlib, numpy as np, lattice
digest = hashlib.sha256()
for settings in (
    {"habitat.size": (3, 7)},
    {"habitat.size": (7, 3), "habitat.boundary": "closed", "h2": 0.02},
    {"habitat.size": (33, 47), "h": 0.03, "rules.prey1 + predator -> prey2 + prey2": 0.1},
    {"habitat.size": (33, 47), "h": 0},
    {"habitat.size": (9, 601), "habitat.reserve": 0.02, "h": 0.5, "max_effort": 5},
    {"habitat.mask": np.tri(9, 14), "habitat.neighbourhood": "all"},
    {"habitat.mask": np.tri(9, 14)},
):
    for engine in ("lanes", "scalar"):
        runs = lattice.simulate(lattice.load("rugumisa2012", settings), 12, replicas=70, seed=1, engine=engine)
        for name in ("density", "catch", "final_state", "patch_design_effect"):
            digest.update(runs[name].values.tobytes())
print(digest.hexdigest())
"""
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+bmi,+bmi2,+fma,+lzcnt,+popcnt,+ssse3"}
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


@pytest.mark.parametrize(
    "settings", [AVX2, GENERIC | {"NUMBA_BOUNDSCHECK": "1"}], ids=["AVX2", "generic, with bounds checks"]
)
@pytest.mark.long
def test_every_vector_width_gives_the_same_arrays(tmp_path, capsys, settings):
    from llvmlite.binding import get_host_cpu_features

    if settings is AVX2 and not get_host_cpu_features().get("avx512bw"):
        pytest.skip("without AVX-512, AVX2 is either absent or the width that the generic code is compared with")
    (tmp_path / "script.py").write_text(SCRIPT)
    forced = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=os.environ | settings, text=True)
    exec(SCRIPT, {})
    assert forced == capsys.readouterr().out


def test_threads_that_ask_for_a_habitats_map_at_once_get_the_same_one(small):
    """A circuit holds only the address of such a map, so one that was replaced would be read after it is freed."""
    both_inside = threading.Barrier(2)

    @per_habitat
    def made(habitat):
        both_inside.wait(30)
        return np.zeros(1)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(made, [small.habitat] * 2)
    assert first is second is made(small.habitat)
