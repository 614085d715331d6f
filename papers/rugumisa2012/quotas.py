"""The safe quota of prey 1, against the habitat's size and the time for which it must be safe."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lattice
from lattice.meanfield.closures import CLOSURES
from lattice.output.drawing import style
from papers.tables import Table

TIMES = (30, 100, 1000)
SIZES = (32, 64, 128, 256)
_REPLICAS = 80  # the fewest that a trial takes at a risk of 5%; a search still makes about 7,000 runs
_RECORDS = 100


def run(out: Path) -> list[Table]:
    found = {
        (time, size): lattice.safe_quota(
            lattice.load("rugumisa2012", {"habitat.size": size}),
            "h",
            time,
            seed=seed,
            every=max(1, time / _RECORDS),
            replicas=_REPLICAS,
            closures=CLOSURES,
        )
        for seed, (time, size) in enumerate(product(TIMES, SIZES))
    }
    shape = (len(TIMES), len(SIZES), -1)
    intervals = np.reshape([(one.value, one.low, one.high) for one in found.values()], shape)
    closures = np.reshape([[one.closures[name] for name in CLOSURES] for one in found.values()], shape)
    style.save_figure(_figure(intervals, closures), out / "safe-quota.png")
    rows = [
        [
            str(time),
            str(size),
            f"{one.value:.6f} ({one.low:.6f} to {one.high:.6f})",
            *(f"{one.closures[name]:.6f}" for name in CLOSURES),
        ]
        for (time, size), one in found.items()
    ]
    return [Table("safe quota", ["Time", "Side", "Lattice", *CLOSURES], rows)]


@style.styled
def _figure(intervals: np.ndarray, closures: np.ndarray) -> Figure:
    figure = style.new_figure(2.6)
    panels = figure.subplots(1, len(TIMES), sharey=True)
    for axes, time, interval, closure in zip(panels, TIMES, intervals, closures, strict=True):
        value, low, high = interval.T
        label = "lattice, with 95% interval"
        axes.errorbar(SIZES, value, (value - low, high - value), fmt="o-", color=style.colours(1)[0], label=label)
        for (name, line), quotas in zip(style.CLOSURE_LINES.items(), closure.T, strict=True):
            axes.plot(SIZES, quotas, label=name, **line)
        axes.set_xscale("log", base=2)
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set(title=f"Safe until t = {time}", xlabel="side of the lattice")
    panels[0].set(ylabel="safe quota h", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
