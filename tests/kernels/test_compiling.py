"""Damaged machine code is compiled again."""

from pathlib import Path

import pytest

from lattice_kernels import compiling
from lattice_kernels.lanes.circuits import linking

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
