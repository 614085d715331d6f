"""How often a fit's intervals hold the truth, and how wrong equations are when they are fitted to a lattice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import lattice
from validation.inference import declare, quiet_fit
from validation.row import Row

DATA_SETS = 100


def census(model: lattice.Model, rows: int, spreads, random: np.random.Generator) -> pd.DataFrame:
    """Yearly observations of one run. It is made by another engine or solver than the one that `fit` uses."""
    if hasattr(model, "habitat"):
        run = lattice.simulate(model, rows - 1, replicas=1, seed=int(random.integers(2**31)), engine="scalar")
        density = run.density.sum("patch").isel(replica=0).values
    else:
        density = lattice.solve(model, rows - 1).density.values
    observed = pd.DataFrame(density * random.lognormal(0, spreads, density.shape), columns=model.species)
    return observed.reset_index(names="time")


def _coverage(
    check: str, model: lattice.Model, vary: dict, spread: tuple, rows: int, sets: int, draws: int = 200
) -> Iterator[Row]:
    """All settings together must be covered 84% to 96% of the time; each alone is held to its standard error."""
    random, covered, synthetic = np.random.default_rng(1), [], 0
    for seed in range(sets):
        truth = {name: random.uniform(*bounds) for name, bounds in vary.items()}
        data = census(model.replace(truth), rows, random.uniform(*spread, len(model.species)), random)
        found = quiet_fit(model, data, vary, spread=spread, draws=draws, seed=seed, workers=1)
        synthetic += found.to_dataset().attrs["likelihood"] == "synthetic"
        low, high = np.quantile(found.samples, [0.05, 0.95], axis=0)
        covered.append((low <= list(truth.values())) & (list(truth.values()) <= high))
    check = f"90% intervals cover, {sets} fits of {check} ({synthetic} synthetic)"
    yield Row(f"{check}: all", 0.9, np.mean(covered), 0, allowance=0.06)
    for name, share in zip(vary, np.mean(covered, axis=0), strict=True):
        yield Row(f"{check}: {name}", 0.9, share, np.sqrt(0.09 / sets))


def contact_coverage(sets: int = DATA_SETS) -> Iterator[Row]:
    """The contact process on 400 sites, whose own chance is about as large as the noise of observation."""
    model = lattice.load("contact-process", {"habitat.size": 20})
    vary = {"lambda": (2.2, 4), "initial.A": (0.1, 0.5)}
    yield from _coverage("the contact process", model, vary, (0.03, 0.15), 10, sets)


def rugumisa_coverage(sets: int = DATA_SETS) -> Iterator[Row]:
    """45 observations of 576 sites, with only some 50 predators: a trial of the synthetic likelihood."""
    model = lattice.load("rugumisa2012", {"habitat.size": 24})
    vary = {"r": (0.2, 0.7), "s": (0.2, 0.6), "kappa": (0.02, 0.1)}
    yield from _coverage("the Rugumisa model", model, vary, (0.03, 0.15), 15, sets, draws=100)


def equation_coverage(sets: int = DATA_SETS) -> Iterator[Row]:
    """A logistic prey and its predator."""
    model = declare(
        species=["N", "P"],
        parameters={"r": 1, "a": 1, "d": 0.3},
        equations={"N": "r * N * (1 - N) - a * N * P", "P": "a * N * P - d * P"},
        initial={"N": 0.5, "P": 0.2},
    )
    vary = {"r": (0.5, 1.5), "a": (0.6, 1.5), "d": (0.1, 0.5), "initial.N": (0.2, 0.9)}
    yield from _coverage("a predator and its prey", model, vary, (0.05, 0.3), 15, sets)


RUGUMISA = {"r": (0.1, 1), "s": (0.1, 1), "kappa": (0.01, 0.2)}


def rugumisa_census() -> tuple[lattice.Model, pd.DataFrame]:
    """The preset at 64 x 64, and 50 yearly counts of each species with noise of 5%."""
    model = lattice.load("rugumisa2012", {"habitat.size": 64})
    return model, census(model, 50, 0.05, np.random.default_rng(1))


def closures_fitted_to_a_lattice(methods=(None, "mean-field", "patch", "pair")) -> None:
    """Print the table of docs/fitting.md."""
    model, data = rugumisa_census()
    print(f"\n| Fitted with | {' | '.join(RUGUMISA)} | Cautions |\n|---|{'--:|' * (len(RUGUMISA) + 1)}")
    print(f"| (the truth) | {' | '.join(f'{model.parameters[name]:g}' for name in RUGUMISA)} | |")
    for method in methods:
        found = quiet_fit(model, data, RUGUMISA, method=method, draws=400, seed=1)
        quantiles = np.quantile(found.samples, [0.5, 0.05, 0.95], axis=0).T
        cells = " | ".join("{:.3g} ({:.3g} to {:.3g})".format(*entry) for entry in quantiles)
        print(f"| {method or 'the lattice'} | {cells} | {len(found.cautions)} |")
