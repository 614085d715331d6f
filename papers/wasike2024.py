"""Wasike (2024): a Lake Victoria fishery with a reserve, a prey refuge and Nile perch."""

import math
from pathlib import Path

import numpy as np

import lattice
from papers.claims import Claims, Finding, about, falling, listed, rising
from papers.reading import Reading
from papers.survey import survey
from papers.tables import Table

CLAIMS = Claims("Table 4.1")
_OTHERS = ("Table 4.2", "minus")
_EXPERIMENTS = ({"sigma": 0}, {"sigma": 0.3}, {"sigma": 0.4}, {"E2": 0.1}, {"E1": 3}, {"c1": 0.6}, {"c1": 0.42})
_PRINTED = {"beta1": 1.716, "beta2": 2.75, "beta3": 4.5925, "p1": 0.0115, "p2": 0.1, "p3": 0.008}
_PRINTED |= {"a": 28.57, "omega1": 0.14, "omega2": 0.35}


def readings() -> dict[str, Reading]:
    ranges = {"sigma": (0.001, 2.5), "E1": (0, 15), "E2": (0, 45), "c1": (0.001, 1)}
    first = Reading(lattice.load("wasike2024"), 50, ranges)
    second = first.at(K2=30, d3=0.02, b=19.999, c1=0.14, c2=0.35)
    return {"Table 4.1": first, "Table 4.2": second, "minus": second.at(c2=-0.35)}


def run(out: Path) -> list[Table]:
    return survey(out, readings(), CLAIMS, _EXPERIMENTS, ("fished prey", "prey in the reserve", "perch"), "days")


def _short_form(reading: Reading) -> dict[str, float]:
    return {
        "beta1": reading["r1"] - reading["sigma"] - reading["q1"] * reading["E1"] - reading["d1"],
        "beta2": reading["r2"] - reading["d2"],
        "beta3": reading["r3"] - reading["d3"] - reading["q2"] * reading["E2"],
        **{f"p{index}": reading[f"r{index}"] / reading[f"K{index}"] for index in (1, 2, 3)},
        "a": reading["b"] / (1 - reading["m"]),
        "omega1": reading["c1"],
        "omega2": reading["c2"],
    }


def _fate(reading: Reading) -> str:
    day = reading.lost_at("X")
    return f"lost on day {day:.1f}" if math.isfinite(day) else f"X(50) = {reading.final('X'):.4g}"


@CLAIMS.says("Table 4.2 follows from Table 4.1")
def tables_agree(reading: Reading) -> Finding:
    derived = _short_form(reading)
    agree = {name: math.isclose(derived[name], printed, rel_tol=1e-3) for name, printed in _PRINTED.items()}
    rest = [f"{name} = {derived[name]:g}, not {_PRINTED[name]:g}" for name in agree if not agree[name]]
    return Finding("; ".join([f"{sum(agree.values())} of {len(agree)} values do", *rest]), *agree.values())


@CLAIMS.says("(175.6667, 261.5682, 0) and (105, 267.1389, 527.6226) are equilibria", *_OTHERS)
def printed_equilibria(reading: Reading) -> Finding:
    gaps = [
        min(np.linalg.norm(one.state - stated) for one in reading.equilibria)
        for stated in ((175.6667, 261.5682, 0), (105, 267.1389, 527.6226))
    ]
    return Finding(f"the nearest are {listed(gaps, 3)} away", *(gap < 0.01 for gap in gaps))


@CLAIMS.says("At equilibrium Y = (-beta2 ± sqrt(beta2² - 4 p2 sigma X)) / (2 p2)")
def reserve_formula(reading: Reading) -> Finding:
    (fished, reserve, _), short = reading.coexistence[0].state, _short_form(reading)
    root = np.emath.sqrt(short["beta2"] ** 2 - 4 * short["p2"] * reading["sigma"] * fished)
    stated = (-short["beta2"] + np.array([root, -root])) / (2 * short["p2"])
    return Finding(f"Y = {reserve:.4g}, and the formula gives {listed(stated)}", np.isclose(stated, reserve).any())


@CLAIMS.says("There are three equilibria", "Table 4.2")
def three_equilibria(reading: Reading) -> Finding:
    return Finding(str(len(reading.equilibria)), len(reading.equilibria) == 3)


@CLAIMS.says("There is just one coexistence point if beta1 and beta3 are positive", "Table 4.2")
def unique_coexistence(reading: Reading) -> Finding:
    cases = [reading.at(sigma=sigma) for sigma in (0.2, 0.3, 1.05, 1.5)]
    cases = [one for one in cases if min(_short_form(one)["beta1"], _short_form(one)["beta3"]) > 0]
    counts = [len(one.coexistence) for one in cases]
    computed = f"{listed(counts)} at sigma = {listed(one['sigma'] for one in cases)}, where both are"
    return Finding(computed, set(counts) == {1})


@CLAIMS.says("The origin is unstable")
def origin(reading: Reading) -> Finding:
    (empty,) = reading.with_only()
    return Finding(f"eigenvalues {listed(empty.eigenvalues)}", empty.eigenvalues[0].real > 0)


@CLAIMS.says("The state without perch is stable, and perch die out without prey")
def perch_need_prey(reading: Reading) -> Finding:
    (free,), alone = reading.with_only("X", "Y"), reading.starting(X=0, Y=0).final("Z")
    computed = f"its leading eigenvalue is {listed(free.eigenvalues[:1], 3)}; without prey Z(50) = {alone:.4g}"
    return Finding(computed, free.stable, alone < 1)


@CLAIMS.says("Coexistence is globally stable (checked only as: no other equilibrium is stable)", "Table 4.2")
def global_stability(reading: Reading) -> Finding:
    states = " and ".join(f"({listed(state)})" for state in reading.stable_states)
    return Finding(f"stable at {states}", reading.coexists and len(reading.stable_states) == 1)


@CLAIMS.says("All coexist at sigma = 0.3, and at 0.4 the fished prey are lost", *_OTHERS)
def migration_threshold(reading: Reading) -> Finding:
    low, high = reading.at(sigma=0.3), reading.at(sigma=0.4)
    return Finding(f"{_fate(low)}, then {_fate(high)}", low.lost_at("X") == math.inf, high.lost_at("X") < math.inf)


@CLAIMS.says("That loss comes near day 38", *_OTHERS)
def day_of_loss(reading: Reading) -> Finding:
    high = reading.at(sigma=0.4)
    return Finding(_fate(high), about(high.lost_at("X"), 38))


@CLAIMS.says("Perch rise with sigma (0.2, 0.3, 0.4), and so also once the prey are gone", *_OTHERS)
def perch_rise(reading: Reading) -> Finding:
    perch = [reading.at(sigma=sigma).final("Z") for sigma in (0.2, 0.3, 0.4)]
    return Finding(f"Z(50) = {listed(perch, 6)}", rising(perch))


@CLAIMS.says("At E2 = 0.1 the fished prey are gone near day 18", *_OTHERS)
def little_perch_fishing(reading: Reading) -> Finding:
    case = reading.at(E2=0.1)
    return Finding(_fate(case), about(case.lost_at("X"), 18))


@CLAIMS.says("More E2 gives more prey and fewer perch; more sigma, E1 or c1 gives fewer prey; Y changes little")
def directions(reading: Reading) -> Finding:
    raised = {name: reading.at(**{name: 1.5 * reading[name]}) for name in ("E2", "sigma", "E1", "c1")}
    prey, reserve, perch = (
        np.array([100 * (one.final(name) / reading.final(name) - 1) for one in raised.values()]) for name in "XYZ"
    )
    return Finding(
        f"half as much again of each changes X by {listed(prey, 2)}%, and Y by at most {abs(reserve).max():.2g}%; "
        f"E2 changes Z by {perch[0]:.2g}%",
        prey[0] > 0 > perch[0],
        (prey[1:] < 0).all(),
        all(about(one.final("Y"), reading.final("Y")) for one in raised.values()),
    )


@CLAIMS.says("At c1 = 0.6 the fished prey are gone, near day 7; below 0.6 all coexist", *_OTHERS)
def heavy_predation(reading: Reading) -> Finding:
    # Table 4.2 is in the short form, where the paper's c1 stands for omega1 = c1 (1 - m).
    short = math.isclose(reading["c1"], _PRINTED["omega1"])
    stated = 0.6 * (1 - reading["m"]) if short else 0.6
    case, limit = reading.at(c1=stated), max(reading.thresholds("c1"))
    day = case.lost_at("X")
    computed = f"{_fate(case)} at c1 = {stated:g}; coexistence ends at {limit:.4g}"
    return Finding(computed, day < math.inf, about(day, 7), about(limit, stated))


@CLAIMS.says("The reserve speeds convergence, which comes after a brief oscillation")
def convergence(reading: Reading) -> Finding:
    without, within = (one.coexistence[0].eigenvalues for one in (reading.at(sigma=0), reading))
    computed = f"eigenvalues {listed(without, 3)} at sigma = 0, and {listed(within, 3)} with the reserve"
    return Finding(computed, falling((without[0].real, within[0].real)), within.imag.any())
