"""Damaged machine code is compiled again, and sound code never is."""

from pathlib import Path

import numba
import numpy as np
import pytest

import lattice
from lattice_kernels import compiling
from lattice_kernels.lanes.advance import advance as lanes_advance
from lattice_kernels.lanes.circuits import linking
from lattice_kernels.lanes.grid import scatter
from lattice_kernels.lanes.trials import make_trials
from lattice_kernels.scalar.advance import advance as scalar_advance
from lattice_kernels.scalar.alias import fill_alias
from support import FAST_ENGINES
from validation.changing import small_model, with_feedback, with_zones

DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "one bit changed": lambda data: data[:-300] + bytes([data[-300] ^ 1]) + data[-299:],
}


def double(number):
    return 2 * number


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_again_and_kept(tmp_path, monkeypatch, damage, ending):
    monkeypatch.setattr(compiling, "CACHE_FOLDER", str(tmp_path))
    assert compiling.kernel(double)(2) == 4
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert compiling.kernel(double)(3) == 6
    again = compiling.kernel(double)
    assert (again(4), sum(again.stats.cache_hits.values())) == (8, 1)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_circuit_is_compiled_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(linking, "CACHE_FOLDER", str(tmp_path))
    linking.count_code.__wrapped__(1, True)
    (path,) = Path(tmp_path).iterdir()
    path.write_bytes(DAMAGE[damage](whole := path.read_bytes()))
    assert linking.count_code.__wrapped__(1, True)
    assert path.read_bytes() == whole


def test_dispatch_is_skipped_only_while_a_kernel_has_one_signature():
    double = numba.njit(lambda number: 2 * number)
    double(1)
    assert (direct := compiling.without_dispatch(double)) is not double
    assert direct(21) == 42
    double(1.5)
    assert compiling.without_dispatch(double) is double


@pytest.mark.parametrize("engine", FAST_ENGINES)
def test_no_model_makes_numba_compile_again_and_no_rate_makes_a_new_circuit(engine):
    models = [lattice.load("sir", {"habitat.size": 5}), with_feedback(), with_zones("closed"), small_model()]
    models.append(lattice.load("rugumisa2012", {"habitat.mask": np.tri(6), "initial.map": np.eye(6), "h": 0}))
    for model in models:
        lattice.simulate(model, 1, replicas=2, engine=engine)
    circuits = linking.attempt_code.cache_info().misses
    lattice.simulate(models[-1].replace({"h": 0.1, "h2": 0.1, "mu1": 0}), 1, replicas=2, engine=engine)
    assert linking.attempt_code.cache_info().misses == circuits
    used = (lanes_advance, scatter, make_trials) if engine == "lanes" else (scalar_advance, fill_alias)
    assert [len(kernel.signatures) for kernel in used] == [1] * len(used)
