"""How the process starts, and how failures end."""

import errno
import os
import re
import subprocess
import sys
from unittest import mock

import pytest

from support.command import LATTICE, lattice_command


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        (MemoryError(), "lower --replicas"),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left on device; remove the cause"),
        (ImportError("Read this.\n\nlibm.so: failed to map segment\n"), "(libm.so: failed to map segment)"),
        (RuntimeError("can't start new thread"), "lower --workers"),
    ],
)
def test_a_failure_outside_ends_in_one_line(failure, advice, tmp_path):
    with mock.patch("lattice.solve", side_effect=failure):
        finished = lattice_command("solve", "sir", "--out", tmp_path)
    (line,) = finished.err.splitlines()
    assert (finished.code, advice in line) == (1, True)


def test_a_fault_of_ours_keeps_its_traceback(tmp_path):
    with mock.patch("lattice.solve", side_effect=KeyError("ours")), pytest.raises(KeyError, match="ours"):
        lattice_command("solve", "sir", "--out", tmp_path)


def test_a_name_that_the_terminal_cannot_show_is_no_failure(tmp_path):
    model = tmp_path / "\u00f8.toml"
    model.write_text('extends = "sir"')
    command = [*LATTICE, "run", model, "--replicas", "0", "--out", tmp_path]
    finished = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert finished.stdout.startswith(r"\xf8: ")


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lattice", "--help"], capture_output=True, text=True
    )
    assert "bifurcate" in shown.stdout
    assert not re.findall(r"\| +(numpy|numba|scipy|xarray|matplotlib|pandas|panel)\n", shown.stderr)
