"""Other tools on the benchmark case at 128 x 128, in an environment of their own."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import baseline
from benchmarks.timing import in_turns, spread

_HERE = Path(__file__).parent
_ENVIRONMENT = _HERE.parents[1] / ".venv-peers"
_PEERS = {"python-kmos 0.5.1": "kmos_model.py", "Mesa 3.5.1": "mesa_model.py"}
_PACKAGES = ("python-kmos==0.5.1", "mesa[network]==3.5.1", "meson", "ninja")
_SIDE, _TIME = 128, 200


def measure() -> dict:
    """Each peer's script prints its densities, and the seconds of its simulation loop alone."""
    _install()
    environment = os.environ | {"PATH": f"{_ENVIRONMENT / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    found = {}
    for name, script in _PEERS.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [_ENVIRONMENT / "bin" / "python", _HERE / script, str(_SIDE), str(_TIME)]
            # kmos asks whether to download tables that this model does not need.
            printed = subprocess.check_output(command, input="n\n" * 9, text=True, cwd=folder, env=environment)
        peer = json.loads(printed.splitlines()[-1])
        plain = spread(in_turns({"baseline": baseline.prepare(_SIDE, _TIME)}, 15)["baseline"])["median"]
        found[name] = peer | {
            "ns": peer["seconds"] * 1e9 / _SIDE**2 / _TIME,
            "times_the_baseline": plain / peer["seconds"],
        }
    return found


def _install() -> None:
    if not shutil.which("gfortran"):
        raise SystemExit("python-kmos compiles Fortran; install gfortran")
    if not (_ENVIRONMENT / "bin" / "kmos").exists():
        python = os.environ.get("PEERS_PYTHON", sys.executable if sys.version_info >= (3, 12) else "python3.12")
        if not shutil.which(python) or subprocess.run([python, "-m", "venv", _ENVIRONMENT]).returncode:
            raise SystemExit("Mesa needs Python 3.12 or newer; name one in PEERS_PYTHON")
        subprocess.run([_ENVIRONMENT / "bin" / "pip", "install", "--quiet", *_PACKAGES], check=True)
