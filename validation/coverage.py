"""How often the 95% intervals of `summarize` hold the exact value, over repeated ensembles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

import lattice
from validation.exact import CASES, HERE, dimer_coverage, model_of
from validation.master_equation import solve_exactly

LOWEST, HIGHEST = 0.93, 0.98


class Coverage(NamedTuple):
    check: str
    replicas: int
    share: float
    ensembles: int


def _repeated(values: xr.DataArray, replicas: int) -> xr.DataArray:
    """One long run cut into ensembles. Batches are independent, so each is what another seed would give."""
    ensembles = values.values.reshape(-1, replicas, *values.shape[1:])
    return values.isel(replica=slice(replicas)).expand_dims(ensemble=len(ensembles)).copy(data=ensembles)


def _covering(name: str, values: xr.DataArray, truth, ends=("low", "high")) -> Iterator[Coverage]:
    for replicas in (64, 256):
        summary = lattice.summarize(_repeated(values, replicas))
        held = (summary[ends[0]].values <= truth) & (truth <= summary[ends[1]].values)
        yield Coverage(name, replicas, float(held.mean()), len(held))


def _all_kinds(name: str, density: xr.DataArray, mean, sd) -> Iterator[Coverage]:
    yield from _covering(f"{name}: mean", density, mean)
    yield from _covering(f"{name}: spread", density, sd, ("sd_low", "sd_high"))


def _against_scalar(
    name: str, model, time: float, every: float, ensembles: int, choose, mean=None
) -> Iterator[Coverage]:
    """Where no exact value exists, independent replicas stand in for it: 16,384 of them."""
    lanes = choose(lattice.simulate(model, time, every, 256 * ensembles, seed=1))
    scalar = choose(lattice.simulate(model, time, every, 16_384, seed=2, engine="scalar"))
    yield from _all_kinds(name, lanes, scalar.values.mean(axis=0) if mean is None else mean, scalar.values.std(axis=0))
    level = scalar.quantile(0.3, "replica").drop_vars("quantile")
    yield from _covering(f"{name}: probability", lanes <= level, (scalar <= level).values.mean(axis=0))


def rugumisa_exact(ensembles: int) -> Iterator[Coverage]:
    model = model_of(CASES[0])
    runs, exact = lattice.simulate(model, 8, 2, 256 * ensembles, seed=1), solve_exactly(model, [2, 4, 6, 8])
    later = runs.isel(time=slice(1, None))
    yield from _all_kinds("Rugumisa 2x4", later.density, exact.mean, exact.sd)
    yield from _covering("Rugumisa 2x4: probability", later.density.sum("patch") == 0, exact.absent)
    yield from _covering("Rugumisa 2x4: catch", later.catch[..., 0], exact.catch[:, 0])


def rugumisa_collapsing(ensembles: int) -> Iterator[Coverage]:
    """The hardest case for lanes: what is left of prey 1 comes over the few bonds of the border."""
    model = lattice.load("rugumisa2012", {"habitat.size": 32, "h": 0.025})
    yield from _against_scalar(
        "Rugumisa 32x32, open prey 1", model, 20, 2, ensembles, lambda runs: runs.density[:, 1:, 1, 0]
    )


def contact_from_full(ensembles: int) -> Iterator[Coverage]:
    model = lattice.load("contact-process", {"habitat.size": (3, 4)})
    runs = lattice.simulate(model, 2, 0.5, 256 * ensembles, seed=1)
    exact = solve_exactly(model, runs.time.values[1:])
    yield from _all_kinds("Contact process 3x4", runs.density[:, 1:, 1], exact.mean[:, 1], exact.sd[:, 1])
    model = model.replace({"habitat.size": 24})
    yield from _against_scalar(
        "Contact process 24x24", model, 2, 0.25, ensembles, lambda runs: runs.density[:, 1:].sum("patch")
    )


def dimers_from_empty(ensembles: int) -> Iterator[Coverage]:
    model = lattice.load(HERE / "dimers.toml", {"habitat.size": (1, 500)})
    exact = dimer_coverage(np.arange(1, 9) / 2)[:, None]
    yield from _against_scalar("Dimers", model, 4, 0.5, ensembles, lambda runs: runs.density[:, 1:].sum("patch"), exact)


def harvest_from_full(ensembles: int) -> Iterator[Coverage]:
    """Constant effort and nothing else, so the number left is binomial."""
    settings = {"lambda": 0, "rules.A -> empty": 0, "harvest.A": {"effort": 1}, "habitat.size": 24}
    runs = lattice.simulate(lattice.load("contact-process", settings), 2, 0.5, 256 * ensembles, seed=1)
    left = np.exp(-runs.time.values[1:])
    yield from _all_kinds("Harvest alone", runs.density[:, 1:, 1, 0], left, np.sqrt(left * (1 - left)) / 24)


STUDIES = (rugumisa_exact, rugumisa_collapsing, contact_from_full, dimers_from_empty, harvest_from_full)
