"""Print the tables of docs/validation.md. Exits with 1 if a check fails."""

import argparse
import itertools
import math
import subprocess
from collections.abc import Iterable
from pathlib import Path

from validation import (
    calibration,
    changing,
    closures,
    coverage,
    coverage_random,
    critical,
    exact,
    extinction,
    inference,
    quota,
    random_equations,
    reference_points,
    richer,
)
from validation.row import Row

_ENGINES = ("lanes", "scalar")


def _rows(*checks: Iterable[Row]) -> bool:
    agrees = True
    print("\n| Check | Published or exact | Ours | Standard error | Allowance | Agrees |\n|---|--:|--:|--:|--:|---|")
    for row in itertools.chain(*checks):
        agrees &= row.agrees
        allowance = f"{row.allowance:.2g}" if row.allowance else ""
        cells = [row.check, f"{row.expected:.6g}", f"{row.found:.6g}", f"{row.error:.2g}", allowance]
        print("|", " | ".join(cells), "| yes |" if row.agrees else "| NO |", flush=True)
    return agrees


def engines(scale: int) -> bool:
    sampled = exact.rugumisa, exact.small_model, exact.well_mixed, exact.dimers
    return _rows(*(check(scale, engine) for check in sampled for engine in _ENGINES), critical.decay_exponents(scale))


def richer_rules(scale: int) -> bool:
    scales = {"lanes": scale, "scalar": min(scale, 2)}
    fast = (check(size, engine) for check in richer.CHECKS for engine, size in scales.items())
    return _rows(*fast, richer.master_equations(1, "reference"))


def critical_points(scale: int) -> bool:
    precision, agrees = 0.01 if scale > 1 else 0.05, True
    print("\n| Model | Published | Ours | 95% interval | Holds it |\n|---|--:|--:|--:|---|")
    for check in (critical.contact_on_a_line, critical.contact_on_a_square, critical.epidemic):
        found = check(precision=precision)
        agrees &= found.agrees
        cells = found.check, found.published, f"{found.value:.4f}", f"{found.low:.4f} to {found.high:.4f}"
        print("|", " | ".join(map(str, cells)), "| yes |" if found.agrees else "| NO |", flush=True)
    holding = sum(critical.contact_on_a_square(precision=precision, seed=seed).agrees for seed in range(1, 21))
    print(f"\nOn the square, {holding} of 20 seeds hold it; 17 must.")
    return agrees and holding >= 17


def extinction_times(scale: int) -> bool:
    return _rows(extinction.exact_times(is_quick=scale == 1))


def random_intervals(scale: int) -> bool:
    agrees = True
    print("\n| Intervals of random models | Values | Ensembles | Covers |\n|---|--:|--:|--:|")
    for found in coverage_random.random_models(*((6, 100) if scale == 1 else (48, 200))):
        agrees &= found.agrees
        print(f"| {found.check} | {found.cells} | {found.ensembles} | {found.share:.1%}{' NO' * (not found.agrees)} |")
    return agrees


def periods_and_zones(scale: int) -> bool:
    checks = (
        changing.master_equations,
        changing.seasons,
        changing.uncertain_deaths,
        changing.walkers,
        changing.many_zones,
    )
    return _rows(*(check(scale, engine) for check in checks for engine in _ENGINES))


def intervals(scale: int) -> bool:
    agrees = True
    print("\n| Interval | Covers, 64 replicas | Covers, 256 replicas |\n|---|--:|--:|")
    for study in (*coverage.STUDIES, *[coverage.long_runs] * (scale > 1)):
        for check, (few, many) in itertools.groupby(study(500 * min(scale, 4)), lambda found: found.check):
            agrees &= few.agrees and many.agrees
            print(
                f"| {check} | {few.share:.1%} | {many.share:.1%}{'' if few.agrees and many.agrees else ' NO'} |",
                flush=True,
            )
    return agrees


def equations(scale: int) -> bool:
    # The accuracy is a median over variants, and means little with few.
    accuracy = closures.accuracy(scale) if scale > 1 else ()
    return _rows(
        closures.exact_cases(),
        closures.contact_process(),
        closures.counts(scale),
        accuracy,
        random_equations.random_equilibria(scale),
    )


def sustainable_yield(scale: int) -> bool:
    return _rows(reference_points.schaefer(), reference_points.contact_process(scale))


def safe_quota(scale: int) -> bool:
    agrees = True
    print("\n| Chance of collapse against the quota | Searches | Covers |\n|---|--:|--:|")
    for found in itertools.chain(quota.known_curves(75 * scale), quota.on_the_lattice(25 * scale)):
        agrees &= found.share >= quota.LOWEST
        print(
            f"| {found.check} | {found.ensembles} | {found.share:.1%}{' NO' * (found.share < quota.LOWEST)} |",
            flush=True,
        )
    for found in quota.from_a_fit(5 * scale):
        # With so few fits, the share is held to 95% within its sampling error.
        agrees &= Row(found.check, 0.95, found.share, math.sqrt(0.95 * 0.05 / found.ensembles)).agrees
        print(f"| {found.check} | {found.ensembles} | {found.share:.1%} |", flush=True)
    return agrees


def fitting(scale: int) -> bool:
    known = inference.steady_growth, inference.growth_in_weather, inference.deaths_on_a_lattice
    rows = [check(scale) for check in (*known, inference.ishigami, inference.sobol_on_a_lattice)]
    if scale == 1:
        return _rows(*rows)
    agrees = _rows(
        *rows, calibration.contact_coverage(), calibration.rugumisa_coverage(), calibration.equation_coverage()
    )
    calibration.closures_fitted_to_a_lattice()
    return agrees


def long_tests(scale: int) -> bool:
    """Those that `scripts/test` leaves out."""
    return scale == 1 or not subprocess.call([Path(__file__).parents[1] / "scripts" / "test", "-q", "-m", "long"])


_PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        engines,
        richer_rules,
        critical_points,
        extinction_times,
        random_intervals,
        periods_and_zones,
        intervals,
        equations,
        sustainable_yield,
        safe_quota,
        fitting,
        long_tests,
    )
}

parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
parser.add_argument("--quick", action="store_true", help="run smaller forms, as the tests do")
parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
options = parser.parse_args()
verdicts = [_PARTS[name](1 if options.quick else 8) for name in options.only]
raise SystemExit(not all(verdicts))
