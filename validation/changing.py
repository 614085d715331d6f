"""Rates that change with the replica, the period or the place, where the answer is known exactly."""

from collections.abc import Iterator

import numpy as np

import lattice
from validation.exact import HERE
from validation.master_equation import Exact, solve_exactly, solve_with_feedback
from validation.row import Row, mean_row


def small_model() -> lattice.Model:
    return lattice.load(HERE / "small.toml")


def with_feedback() -> lattice.Model:
    varying = {"k": "k * (1 + 3 * chance(0.3))", "r": "r * (time < 1)", "h": "1.5 * max(0, A.open - 0.2)"}
    return small_model().replace({"clock.period": 0.5} | {f"varying.{name}": text for name, text in varying.items()})


def exact_with_feedback(wrong: float = 1) -> Exact:
    """The same, written out without the model file's expressions. `wrong` scales the quota."""
    model = small_model()
    k, r = model.parameters["k"], model.parameters["r"]

    def choices(time, density):
        rest = ("r", r * (time < 1)), ("h", wrong * 1.5 * max(0, density[1, 0] - 0.2))
        return (0.7, (("k", k), *rest)), (0.3, (("k", 4 * k), *rest))

    return solve_with_feedback(model, 0.5, 4, choices)


def with_zones(boundary: str, wrong: float = 1) -> lattice.Model:
    """Every kind of rate differs between three zones. `wrong` scales one zone's births."""
    place = np.array([[0, 1, 2, 1, 0]])
    return small_model().replace(
        {
            "habitat.boundary": boundary,
            "zones.warm": {"map": place == 1, "parameters": {"r": 4 * wrong, "E": 0.1, "fight": 0}},
            "zones.cold": {"map": place == 2, "parameters": {"r": 0, "k": 1.5, "eat": 3}},
        }
    )


def master_equations(scale: int, engine: str) -> Iterator[Row]:
    for name, model, exact in (
        ("Weather, a season and a harvest rule", with_feedback(), exact_with_feedback()),
        ("Three zones", with_zones("periodic"), solve_exactly(with_zones("periodic"), [2])),
    ):
        end = lattice.simulate(model, 2, 2, 2000 * scale, seed=1, engine=engine).isel(time=-1, species=0)
        yield mean_row(f"{name}, master equation: open stock, {engine}", exact.mean[-1, 1, 0], end.density[:, 1])
        yield mean_row(f"{name}, master equation: catch, {engine}", exact.catch[-1, 0], end.catch)


def _deaths(settings: dict) -> lattice.Model:
    return lattice.load(HERE / "deaths.toml", settings)


def seasons(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """Deaths at a rate that steps through a wave, in periods that do not divide the run."""
    model = _deaths({"k": wrong, "clock.period": 0.3, "varying.k": "k * (1 + sin(4 * time))"})
    runs, starts = lattice.simulate(model, 1, 1, 256 * scale, seed=1, engine=engine), np.arange(4) * 0.3
    alive = np.exp(-np.diff([*starts, 1]) @ (1 + np.sin(4 * starts)))
    yield mean_row(f"Seasonal deaths, survivors, {engine}", alive, runs.density[:, -1, 1, 0])


def uncertain_deaths(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """The mean of exp(-k) for k uniform from 0 to 2: once for the run, and anew in each half of it."""
    for table, periods in (("uncertain", 1), ("varying", 2)):
        model = _deaths({f"{table}.k": f"uniform(0, {2 * wrong})", "clock.period": 0.5})
        runs = lattice.simulate(model, 1, 1, 1024 * scale, seed=1, engine=engine)
        alive = (periods / 2 * (1 - np.exp(-2 / periods))) ** periods
        yield mean_row(f"Deaths at a rate under [{table}], survivors, {engine}", alive, runs.density[:, -1, 1, 0])


def walkers(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """Walkers that leave a site at its zone's rate m settle at odds of c / m, here 1 and 1/4 for a mean of 0.35.

    That product law holds for an endless lattice. The allowance of 1 / N is for the fixed number of walkers.
    """
    slow = np.indices((16, 16))[1] // 2 % 2 == 0
    zone = {"map": slow, "parameters": {"m": 1}}
    settings = {"m": 4 * wrong, "k": 0, "initial.A": 0.35}
    model = _deaths(settings | {"habitat.size": 16, "zones.slow": zone})
    runs = lattice.simulate(model, 12, 12, 1024 * scale, seed=1, engine=engine)
    held = 2 * runs.zone_density.sel(zone="slow")[:, -1, 0]
    yield mean_row(f"Walkers, density in the slow zone, {engine}", 0.5, held)._replace(allowance=1 / 16**2)


def many_zones(scale: int, engine: str, wrong: float = 1) -> Iterator[Row]:
    """Twelve scattered zones, each with its own rate of death and effort, and a reserve across them all."""
    place, rates = np.arange(24 * 25).reshape(24, 25) % 12, np.linspace(0.1, 1.2, 12)
    zones = {f"zones.z{n}": {"map": place == n, "parameters": {"k": wrong * k, "E": k}} for n, k in enumerate(rates)}
    settings = {"habitat.size": place.shape, "habitat.reserve": 0.4}
    model = _deaths(settings | zones)
    runs = lattice.simulate(model, 1, 1, 256 * scale, seed=1, engine=engine)
    alive = np.exp(-rates[place] * np.where(model.habitat.patches == 2, 2, 1))
    found = runs.zone_density.sel(zone="z11")[:, -1, 0]
    yield mean_row(f"Twelve zones, survivors in the harshest, {engine}", (alive * (place == 11)).mean(), found)
