import resource

import psutil
import pytest

import lattice
from lattice.core import memory

MIB = 2**20


@pytest.mark.parametrize(
    ("membership", "controller", "files", "unlimited"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current"), "max"),
        ("4:memory:/job/step", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes"), 2**63 - 4096),
    ],
)
def test_a_limit_on_an_enclosing_control_group_counts(tmp_path, monkeypatch, membership, controller, files, unlimited):
    (tmp_path / "own").write_text(f"9:cpu:/\n{membership}\n")
    for group, limit in (("job", 100 * MIB), ("job/step", unlimited)):
        (folder := tmp_path / controller / group).mkdir(parents=True)
        (folder / files[0]).write_text(f"{limit}\n")
        (folder / files[1]).write_text(f"{70 * MIB}\n")
        (folder / "memory.stat").write_text(f"anon {50 * MIB}\ninactive_file {20 * MIB}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_memory() == 50 * MIB


def test_a_run_too_large_for_ulimit_is_refused_beforehand():
    model, before = lattice.load("rugumisa2012", {"habitat.size": 8}), resource.getrlimit(resource.RLIMIT_AS)
    simulate = lattice.simulate
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500 * MIB, before[1]))
    try:
        with pytest.raises(lattice.ModelError, match="of memory is free; raise every or lower replicas"):
            simulate(model, replicas=50_000)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
