"""What is said about a result, in the terminal and in its report alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Account:
    title: str
    setting: str  # one line on how the result was made and what the table holds
    findings: list[str]
    table: pd.DataFrame  # short enough to read
    summary: pd.DataFrame  # tidy and complete
    caption: str
    draw: Callable[[], Figure]
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)  # writers of those that KINDS names
