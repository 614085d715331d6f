"""Compiling an engine before threads need it."""

import gc
import sys
import threading

import numpy as np

from lattice.model.definition import require_lattice
from lattice.model.loading import load
from lattice.simulation.job import Job, run_task

_ready = {"reference"}


def compile_engine(engine: str, announce: bool = False) -> None:
    """Compile an engine or load it from the cache, in the calling thread, where Ctrl-C can stop it."""
    if engine in _ready:
        return
    notice = threading.Timer(
        2,
        print,
        ["\rCompiling the kernels, in about ten seconds; later runs skip this.".ljust(79)],
        {"file": sys.stderr},
    )
    if announce:
        notice.start()
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects that live on
    try:
        model = require_lattice(load("contact-process", {"habitat.size": 3}), "compiling")
        run_task(next(Job(model, engine, np.zeros(1), 1, 0).tasks()))
    finally:
        notice.cancel()
        if was_collecting:
            gc.enable()
    _ready.add(engine)
