"""What a command does with its result."""

from pathlib import Path
from typing import TYPE_CHECKING

from lattice.cli.destination import FIGURE, REPORT, RESULT, SUMMARY

if TYPE_CHECKING:
    import xarray as xr


def publish(result: "xr.Dataset", folder: Path) -> None:
    """Print the findings, and write the summary, the figure and the report beside the result."""
    import textwrap

    from lattice.output.plot import account_of
    from lattice.output.report import write_report
    from lattice.output.style import save_figure
    from lattice.output.tables import format_table, write_csv

    account = account_of(result)
    print(f"{account.setting}\n\n{format_table(account.table)}\n")
    for finding in account.findings:
        print(textwrap.fill(finding, 110, break_on_hyphens=False), flush=True)
    write_csv(account.summary, folder / SUMMARY)
    save_figure(account.draw(), folder / FIGURE)
    write_report(result, account, (folder / FIGURE).read_bytes(), folder / REPORT)
    print(f"\nWrote {RESULT}, {SUMMARY}, {FIGURE} and {REPORT} in {folder}")
