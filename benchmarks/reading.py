"""Time and peak memory of reading a map, at two sizes whose cell counts differ tenfold."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from lattice.model.definition import require_lattice
from lattice.model.loading import load

SIDES = (1265, 4000)
REPEATS = 3


def measure() -> dict[str, dict[str, float]]:
    """Load a model whose mask is an ESRI ASCII grid of each size.

    Returns:
        For "1265x1265" and "4000x4000": `cells`, `file_bytes`, `seconds` (the best of `REPEATS`) and
        `peak_bytes` (allocated by Python and NumPy). Under "ratio": the larger's figures over the smaller's.
    """
    with tempfile.TemporaryDirectory() as folder:
        figures = {f"{side}x{side}": _measure_grid(Path(folder, f"{side}.asc"), side) for side in SIDES}
    small, large = figures.values()
    return figures | {"ratio": {key: large[key] / small[key] for key in small}}


def _measure_grid(path: Path, side: int) -> dict[str, float]:
    habitat_sites = _write_land_use(path, side)
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        model = load("rugumisa2012", {"habitat.mask": path})
        seconds.append(time.perf_counter() - start)
    if require_lattice(model, "the benchmark").habitat.sites != habitat_sites:
        raise RuntimeError(f"{path.name} was misread")
    # A run of its own, because tracing slows every allocation.
    tracemalloc.start()
    try:
        load("rugumisa2012", {"habitat.mask": path})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return {"cells": side**2, "file_bytes": path.stat().st_size, "seconds": min(seconds), "peak_bytes": peak}


def _write_land_use(path: Path, side: int) -> int:
    """Write a disc of classes 1 to 4 with NODATA around it, and return its number of cells."""
    axis = np.linspace(-1, 1, side)
    disc = np.hypot(axis[:, None], axis) < 0.9
    classes = np.random.default_rng(1).integers(1, 5, disc.shape, dtype=np.int16)
    header = f"ncols {side}\nnrows {side}\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -9999"
    np.savetxt(path, np.where(disc, classes, -9999), fmt="%d", header=header, comments="")
    return int(disc.sum())
