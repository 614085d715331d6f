"""A real Dask scheduler and two workers, on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
import xarray as xr

import lattice
from support.command import lattice_command, start, wait_for

distributed = pytest.importorskip("distributed")

LOCAL = ["--host", "127.0.0.1", "--no-dashboard"]


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOCAL, "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", card)
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
        address = json.loads(card.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, scheduler, workers


@pytest.mark.long
def test_a_dead_worker_changes_no_result_and_a_lost_scheduler_ends_in_a_line(cluster, small, tmp_path):
    address, client, scheduler, workers = cluster
    local = lattice.simulate(small, 5, seed=1)
    xr.testing.assert_identical(lattice.simulate(small, 5, seed=1, executor=client), local)

    quotas, out = [0.001 * step for step in range(12)], tmp_path / "out"
    vary = "h=" + ",".join(map(repr, quotas))
    command = ["sweep", "rugumisa2012", "--vary", vary, "--every", "50", "--seed", "1", "--out", out]
    with start(*command, "--scheduler", address) as process:
        wait_for(lambda: len(list(out.glob("checkpoint/batch-*"))) >= 4, process)
        workers[0].kill()
        assert not (out / "result.nc").exists()
    assert process.returncode == 0
    swept = lattice.sweep(lattice.load("rugumisa2012"), {"h": quotas}, every=50, seed=1)
    xr.testing.assert_equal(lattice.open(out), swept)
    lose_the_scheduler(address, scheduler, tmp_path / "lost")


def lose_the_scheduler(address, scheduler, out):
    command = ["run", "rugumisa2012", "--replicas", "100000", "--time", "20", "--every", "20", "--out", out]
    with start(*command, "--scheduler", address, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(out.glob("checkpoint/batch-*")), process)
        scheduler.kill()
        (line,) = process.stderr.read().splitlines()
    assert (process.returncode, "repeat the same command" in line) == (1, True)


def test_an_unreachable_scheduler_is_named(tmp_path):
    with socket.socket() as ours:  # bound but not listening, so nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*ours.getsockname())
        finished = lattice_command("run", "rugumisa2012", "--scheduler", address, "--out", tmp_path / "out")
    assert finished.code == 2
    assert address in finished.err
    assert not list(tmp_path.iterdir())
