"""Every engine over sizes, replica counts, workers and harvests."""

import itertools
import os
import tracemalloc
from functools import partial

import numpy as np

import lattice
from benchmarks import baseline, limit
from benchmarks.timing import case, in_turns, spread
from lattice.core.memory import available_memory
from lattice.simulation.engines.choice import choose_engine, memory_needed

HARVESTS = {"off": 0, "sustainable": 0.0005, "collapsing": 0.05}
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
_REPLICAS = {"scalar": (1, 8), "lanes": (1, 8, 256, 512)}
_REPLICAS_IF_LARGE = {"scalar": (1, 2), "lanes": (256,)}
_LARGE = 2048


def measure(quick: bool) -> list[dict]:
    """A row for each contender and case, in nanoseconds per site, unit of time and replica."""
    rows = []
    for side in (32, 128, 512) if quick else (32, 64, 128, 256, 512, 1024, 2048, 4096):
        # Large lattices run for less time, so their figures include more of the cost of starting.
        duration = int(np.clip((5e6 if quick else 2e7) / side**2, 4, 200))
        for harvest, h in HARVESTS.items():
            rows += _measure_case(side, duration, harvest, case(side, h), rounds=2 if quick or side >= _LARGE else 3)
    return rows


def _measure_case(side: int, duration: int, harvest: str, model: lattice.Model, rounds: int) -> list[dict]:
    contenders = {}
    for engine, workers in itertools.product(_REPLICAS, sorted({1, CORES})):
        for replicas in (_REPLICAS_IF_LARGE if side >= _LARGE else _REPLICAS)[engine]:
            batches = replicas if engine == "scalar" else -(-replicas // 256)
            is_new = workers == 1 or batches > 1
            fits = 2 * memory_needed(model, engine, workers) < available_memory()
            if is_new and fits:
                run = partial(lattice.simulate, model, duration, 1, replicas, 1, engine, workers)
                contenders[engine, replicas, workers] = run
    if harvest == "off":
        contenders["baseline", 1, 1] = baseline.prepare(side, duration)
        contenders["memory limit", 256, 1] = limit.prepare(model, duration)
        if side == 32:
            contenders["reference", 1, 1] = partial(lattice.simulate, model, 0.5, 1, 1, 1, "reference")
    return [
        {"contender": name, "side": side, "harvest": harvest, "replicas": replicas, "workers": workers}
        | spread(seconds, 1e9 / side**2 / (0.5 if name == "reference" else duration) / replicas)
        | {"time": duration, "auto": choose_engine(model, "auto", replicas)}
        | ({"peak_bytes": _peak(model, name, replicas, workers)} if name in _REPLICAS else {})
        for (name, replicas, workers), seconds in in_turns(contenders, rounds).items()
    ]


def _peak(model: lattice.Model, engine: str, replicas: int, workers: int) -> int:
    """All that Python and numpy allocate in a short run, the shared maps and the result included."""
    tracemalloc.start()
    lattice.simulate(model, 0.5, 1, replicas, 1, engine, workers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def auto_regret(rows: list[dict], workers: int) -> dict:
    """The case in which `auto` is furthest behind the better engine. Many scalar replicas cost what a few do, each."""
    costs = {(r["side"], r["harvest"], r["contender"], r["replicas"], r["workers"]): r["median"] for r in rows}
    cases = []
    for row in rows:
        if row["contender"] == "lanes" and row["workers"] == 1:
            key, few = (row["side"], row["harvest"]), 2 if row["side"] >= _LARGE else 8
            options = {
                engine: costs.get((*key, engine, count, workers), costs[*key, engine, count, 1])
                for engine, count in (("lanes", row["replicas"]), ("scalar", min(row["replicas"], few)))
            }
            where = {name: row[name] for name in ("side", "harvest", "replicas")}
            cases.append(where | {"times the better engine": round(options[row["auto"]] / min(options.values()), 2)})
    return max(cases, key=lambda entry: entry["times the better engine"])
