"""`equilibria` on random equation models, against bracketing and long integration.

The models have one to three species, each on its own scale from 1e-3 to 1e9. Harvests set in along ramps and smooth
switches as narrow as a millionth of the stock. The checks run the models' text as Python, and share no code with the
search.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from scipy.integrate import LSODA
from scipy.optimize import brentq

import lattice
from validation.row import Row

_PYTHON = {"exp": lambda x: math.exp(x) if x < 709 else math.inf, "min": min, "max": max}


class RandomModel(NamedTuple):
    equations: dict[str, str]
    scales: np.ndarray
    speeds: np.ndarray
    starts: np.ndarray  # the first is the model's own

    def load(self) -> lattice.Model:
        start = dict(zip(self.equations, self.starts[0].tolist(), strict=True))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "random.toml")
            path.write_text(tomli_w.dumps({"species": list(start), "equations": self.equations, "initial": start}))
            return lattice.load(path)

    def rates(self) -> Callable[..., list[float]]:
        return eval(f"lambda {', '.join(self.equations)}: [{', '.join(self.equations.values())}]", dict(_PYTHON))


def random_model(seed: int) -> RandomModel:
    random = np.random.default_rng(seed)
    names = "xyz"[: 1 + seed % 3]
    scales = 10 ** random.uniform(-3, 9, len(names))
    speeds = 10 ** random.uniform(-3, 3) * 10 ** random.uniform(-1, 1, len(names))

    def between(low: float, high: float, unit: float = 1) -> str:
        return f"{random.uniform(low, high) * unit:.9g}"

    def switch(k: int) -> str:
        """From 0 to 1 as species k passes a threshold, or the reverse."""
        width = f"{scales[k] * 10 ** random.uniform(-6, -1):.9g}"
        excess = f"{random.choice(['', '', '-'])}({names[k]} - {between(0.1, 0.9, scales[k])}) / {width}"
        return random.choice([f"min(1, max(0, {excess}))", f"1 / (1 + exp(-({excess})))"], p=[0.6, 0.4])

    starts = scales * 10 ** random.uniform(-2, 0.3, (4, len(names)))
    if len(names) > 1 and random.random() < 0.2:  # a closed population, whose classes pass round a circle
        scales[:], speeds[:] = scales[0], speeds[0]
        flows = [f"{between(0.2, 2, speeds[0])} * {x} * (0.1 + {switch(k - 1)})" for k, x in enumerate(names)]
        flows[0] = f"{between(1, 6, speeds[0] / scales[0])} * x * y * (0.3 + {switch(1)})"
        equations = {x: f"{flows[k - 1]} - {flows[k]}" for k, x in enumerate(names)}
        return RandomModel(equations, scales, speeds, scales * random.dirichlet(np.ones(len(names)), 4))
    equations = {}
    for k, x in enumerate(names):
        share = f"{x} / {scales[k]:.9g}"
        allee = f"({share} - {between(0.05, 0.4)}) * 4 * (1 - {share})"
        per_head = [random.choice([f"1 - {share}", allee, f"-0.2 - 0.3 * {share}"], p=[0.6, 0.25, 0.15])]
        for other, y in enumerate(names):
            if other != k:
                response = random.choice([f"{y} / ({y} + {between(0.2, 1, scales[other])})", switch(other), "0"])
                per_head.append(f"{between(-1, 1)} * {response}")
        per_head += [f"-{between(0.2, 1.2)} * {switch(k)}" for _ in range(random.choice(3, p=[0.2, 0.6, 0.2]))]
        quota = f" - min({between(0.02, 0.3, scales[k])}, {between(0.5, 20)} * {x})"
        arrivals = f" + {between(0.001, 0.05, scales[k])}"
        rest = random.choice(["", quota, arrivals], p=[0.5, 0.35, 0.15])
        equations[x] = f"{speeds[k]:.9g} * ({x} * ({' + '.join(per_head)}){rest})"
    return RandomModel(equations, scales, speeds, starts)


def bracketed_roots(model: RandomModel) -> Iterator[tuple[float, bool]]:
    """Each positive root of a single equation, and whether it attracts."""
    rates, grid = model.rates(), model.scales[0] * np.append(np.geomspace(1e-9, 1e-2, 200), np.arange(0.011, 3, 2e-4))
    signs = np.sign([rates(x)[0] for x in grid.tolist()])
    for k in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        yield brentq(lambda x: rates(x)[0], grid[k], grid[k + 1], xtol=1e-300), bool(signs[k] > 0)


def resting_place(model: RandomModel, start: np.ndarray) -> np.ndarray | None:
    """Where a long run ends, or None if it is still moving."""
    rates = model.rates()

    def per_head(_: float, logs: np.ndarray) -> np.ndarray:
        x = model.scales * np.exp(np.clip(logs, -200, 20))
        return rates(*x.tolist()) / x

    solver = LSODA(per_head, 0, np.log(start / model.scales), 3000 / model.speeds.min(), rtol=1e-10, atol=1e-10)
    for _ in range(4000):
        if solver.step() or solver.status == "finished":
            break
    growth, extinct = per_head(0, solver.y) / model.speeds, solver.y < -40
    resting = solver.status == "finished" and np.where(extinct, growth < -1e-3, abs(growth) < 1e-7).all()
    return np.where(extinct, 0, model.scales * np.exp(np.minimum(solver.y, 20))) if resting else None


def tally(seeds: Iterable[int]) -> Counter[str]:
    """How many cases of each sort arose, and how many of them `equilibria` had right."""
    counts = Counter[str]()
    for seed in seeds:
        model = random_model(seed)
        found = lattice.equilibria(model.load())

        def listed(state: np.ndarray, stable: bool, found: lattice.Equilibria = found) -> bool:
            return any(np.allclose(one.state, state, rtol=1e-5, atol=0) and one.stable == stable for one in found)

        for one in found:
            x = one.state.values
            counts["listed"] += 1
            counts["listed right"] += bool((np.abs(model.rates()(*x.tolist())) <= 1e-7 * model.speeds * x).all())
        for root, attracts in bracketed_roots(model) if len(model.scales) == 1 else ():
            counts["bracketed"] += 1
            counts["bracketed right"] += listed(np.array([root]), attracts)
        for end in (resting_place(model, start) for start in model.starts):
            if end is not None:
                counts["rested"] += 1
                counts["rested right"] += listed(end, True)
    return counts


def random_equilibria(scale: int) -> Iterator[Row]:
    """Rows for 40 x `scale` models. Each count must be met exactly."""
    counts = tally(range(40 * scale))
    for sort, check in {
        "listed": "listed equilibria at which the rates vanish",
        "bracketed": "bracketed roots that are listed, with their stability",
        "rested": "ends of long runs that are listed as stable",
    }.items():
        yield Row(f"{40 * scale} random equation models: {check}", counts[sort], counts[f"{sort} right"], 0)
