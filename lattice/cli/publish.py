"""What a command does with its result."""

from pathlib import Path
from typing import TYPE_CHECKING

from lattice.output.kinds import FIGURE, REPORT, RESULT, SUMMARY

if TYPE_CHECKING:
    import xarray as xr


def publish(result: "xr.Dataset", folder: Path) -> None:
    """Print the findings, and write the summary, the figure and the report beside the result."""
    import textwrap

    from lattice.output.describing.numbers import format_table
    from lattice.output.describing.words import listed
    from lattice.output.drawing.style import save_figure
    from lattice.output.plot import account_of
    from lattice.output.writing.report import write_report
    from lattice.output.writing.tables import write_csv

    account = account_of(result)
    print(f"{account.setting}\n\n{format_table(account.table)}\n")
    for finding in account.findings:
        print(textwrap.fill(finding, 110, break_on_hyphens=False), flush=True)
    write_csv(account.summary, folder / SUMMARY)
    save_figure(account.draw(), folder / FIGURE)
    write_report(result, account, (folder / FIGURE).read_bytes(), folder / REPORT)
    for name, write in account.files.items():
        write(folder / name)
    written = [name for name in (RESULT, SUMMARY, FIGURE, REPORT, *account.files) if (folder / name).exists()]
    print(f"\nWrote {listed(written)} in {folder}")
