"""Print the tables of docs/validation.md. Exits with 1 if a check fails."""

import argparse
import itertools

from validation import coverage, critical, exact

parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
parser.add_argument("--quick", action="store_true", help="run the forms that the tests run")
scale = 1 if parser.parse_args().quick else 8
failed = False

print("| Check | Published or exact | Ours | Standard error | Allowance | Agrees |\n|---|--:|--:|--:|--:|---|")
for row in itertools.chain(
    *(
        check(scale, engine)
        for check in (exact.rugumisa, exact.small_model, exact.well_mixed, exact.dimers)
        for engine in ("lanes", "scalar")
    ),
    *(check(scale) for check in (critical.contact_on_a_line, critical.contact_on_a_square, critical.epidemic)),
    critical.contact_closures(),
):
    failed |= not row.agrees
    allowance = f"{row.allowance:.1g}" if row.allowance else ""
    cells = [row.check, f"{row.expected:.6g}", f"{row.found:.6g}", f"{row.error:.2g}", allowance]
    print("|", " | ".join(cells), "| yes |" if row.agrees else "| NO |", flush=True)

print("\n| Interval | Covers, 64 replicas | Covers, 256 replicas |\n|---|--:|--:|")
for study in coverage.STUDIES:
    for check, pair in itertools.groupby(study(500 * min(scale, 4)), lambda found: found.check):
        shares = [found.share for found in pair]
        failed |= not all(coverage.LOWEST <= share <= coverage.HIGHEST for share in shares)
        print(f"| {check} | {shares[0]:.1%} | {shares[1]:.1%} |", flush=True)
raise SystemExit(failed)
