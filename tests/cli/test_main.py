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


def test_a_warning_comes_once_and_a_name_that_the_terminal_cannot_show_is_no_failure(tmp_path):
    model = tmp_path / "\u00f8.toml"
    model.write_text('extends = "contact-process"\nvarying.lambda = { times = [0, 1], values = [2, 3] }')
    command = [*LATTICE, "run", model, "--size", "4", "--time", "4", "--replicas", "2", "--engine", "reference"]
    finished = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (finished.returncode, finished.stdout[:6]) == (0, r"\xf8: ")
    (line,) = finished.stderr.splitlines()
    assert line.startswith("warning: varying.lambda")


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lattice", "--help"], capture_output=True, text=True
    )
    assert "bifurcate" in shown.stdout
    assert not re.findall(r"\| +(numpy|numba|scipy|xarray|matplotlib|pandas|panel)\n", shown.stderr)
