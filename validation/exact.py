"""Models whose answer is known exactly, or from an independent implementation."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lattice
from validation.master_equation import solve_exactly
from validation.row import Row, mean_row

HERE = Path(__file__).parent
CASES = json.loads((HERE / "rugumisa.json").read_text())["cases"]


def model_of(case: dict) -> lattice.Model:
    habitat = {f"habitat.{key}": case[key] for key in ("size", "boundary", "reserve")}
    return lattice.load("rugumisa2012", habitat | case["parameters"])


def dimer_coverage(time):
    return 1 - np.exp(-2 * (1 - np.exp(-time)))


def rugumisa(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """The open patch at each case's last time. `wrong` scales the rates of migration."""
    for case in CASES:
        model, end = model_of(case).replace({"mu1": 0.1 * wrong, "mu2": 0.1 * wrong}), case["times"][-1]
        runs = lattice.simulate(model, end, end, 2000 * scale, seed=1, engine=engine)
        name = "Rugumisa {}x{}, h = {h}".format(*case["size"], **case["parameters"])
        for species, label in ((0, "prey 1"), (2, "predators")):
            mean, sd = (case[key][-1][1][species] for key in ("mean", "sd"))
            row = mean_row(f"{name}: open {label}, {engine}", mean, runs.density[:, -1, 1, species])
            yield row._replace(error=np.hypot(row.error, sd / np.sqrt(case["replicas"] or np.inf)))


def small_model(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """The predator-prey preset on 3 x 3 sites with closed edges. `wrong` scales predation."""
    model = lattice.load("predator-prey", {"habitat.size": 3, "habitat.boundary": "closed", "h": 0.05, "E": 0.1})
    runs = lattice.simulate(model.replace({"beta": wrong}), 3, 3, 8000 * scale, seed=1, engine=engine)
    exact = solve_exactly(model, [3]).mean[0, :, 1].sum()
    yield mean_row(
        f"Predator-prey 3x3, master equation: predators, {engine}",
        exact,
        runs.density[:, -1, :, 1].sum("patch"),
    )


def dimers(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """On a ring of 1000 sites, which is as good as endless. `wrong` scales the rate."""
    model = lattice.load(HERE / "dimers.toml", {"rules.empty + empty -> A + A": wrong})
    runs = lattice.simulate(model, 12, 1, (8000 if engine == "lanes" else 2000) * scale, seed=1, engine=engine)
    for time in (1, 12):
        yield mean_row(f"Dimers, coverage at t = {time}, {engine}", dimer_coverage(time), runs.density[:, time, 1, 0])


def well_mixed(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """The mean may be off by 1 / N, which is the order of its correction. `wrong` scales prey 1's births."""
    spreads = []
    for side in (32, 128):
        model = lattice.load("rugumisa2012", {"habitat.neighbourhood": "all", "habitat.size": side})
        runs = lattice.simulate(model.replace({"r": 0.4 * wrong}), 10, 10, 1024 * scale, seed=1, engine=engine)
        prey = runs.density[:, -1, :, 0].sum("patch")
        spreads.append(lattice.summarize(prey))
    limit = float(lattice.solve(model, 10).density[-1, :, 0].sum())
    yield mean_row(f"Well mixed, prey 1 at t = 10, {engine}", limit, prey)._replace(allowance=1 / 128**2)
    error = np.sqrt(sum(1 / (2 * float(summary.effective_replicas)) for summary in spreads)) / np.log(16)
    exponent = float(np.log(spreads[1].sd / spreads[0].sd) / np.log(16))
    yield Row(f"Well mixed, power of N in the spread, {engine}", -0.5, exponent, error)
