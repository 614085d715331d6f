"""Compiling an engine before threads need it."""

import gc
import sys
from typing import Any

import numpy as np
from numba.core import event

from lattice.model.definition import require_lattice
from lattice.model.loading import load
from lattice.simulation.job import Job, run_task

_NOTICE = "Compiling the kernels, in 10 to 20 seconds; later runs skip this."
_ready = {"reference"}


class _Notice(event.Listener):  # type: ignore[misc]
    """Says so once, if anything has to be compiled."""

    def __init__(self, text: str) -> None:
        self._text = text

    def on_start(self, started: Any) -> None:
        if self._text and started.data["dispatcher"].py_func.__module__.startswith("lattice_kernels"):
            print(self._text, file=sys.stderr, flush=True)
            self._text = ""

    def on_end(self, ended: Any) -> None:
        return


def compile_engine(engine: str, announce: bool = False) -> None:
    """Compile an engine or load it from the cache, in the calling thread, where Ctrl-C can stop it."""
    if engine in _ready:
        return
    # On a terminal it is written over the progress bar.
    notice = _Notice(f"\r{_NOTICE:79}" if announce else _NOTICE)
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects that live on
    try:
        model = require_lattice(load("contact-process", {"habitat.size": 3}), "compiling")
        with event.install_listener("numba:compile", notice):
            run_task(next(Job(model, engine, np.zeros(1), 1, 0).tasks()))
    finally:
        if was_collecting:
            gc.enable()
    _ready.add(engine)
