"""The plot of the engines' costs."""

import pandas as pd

from benchmarks.engines import HARVESTS
from lattice.output.drawing.style import colours, new_figure, styled

_BLUE, _ORANGE, _WINE = colours(3)
_CURVES = {
    ("baseline", 1): {"label": "plain loop (no harvest)", "color": "black", "marker": "s"},
    ("scalar", 8): {"label": "scalar", "color": _ORANGE, "marker": "^"},
    ("lanes", 256): {"label": "lanes, per replica of 256", "color": _BLUE, "marker": "o"},
    ("memory limit", 256): {"label": "lanes' loads and stores alone", "color": _WINE, "linestyle": ":"},
}


@styled
def cost_figure(rows: list[dict], cpu: str):
    table = pd.DataFrame(rows).query("workers == 1")
    figure = new_figure(3.0)
    figure.suptitle(f"One core of {cpu}: median and range")
    panels = figure.subplots(1, len(HARVESTS), sharey=True)
    for axes, (harvest, h) in zip(panels, HARVESTS.items(), strict=True):
        for (name, replicas), style in _CURVES.items():
            shown = "off" if name == "baseline" else harvest
            rows_of = table[(table.contender == name) & (table.replicas <= replicas) & (table.harvest == shown)]
            curve = rows_of.sort_values(["side", "replicas"]).drop_duplicates("side", keep="last")
            axes.plot(curve.side, curve["median"], **style)
            axes.fill_between(curve.side, curve.low, curve.high, color=style["color"], alpha=0.2, linewidth=0)
        axes.set(xscale="log", yscale="log", title=f"h = {h}: {harvest}", xlabel="side of the lattice")
        sides = sorted(set(table.side) & {32, 128, 512, 2048})
        axes.set_xticks(sides, sides)
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
    panels[0].set_ylabel("ns per site and unit of time")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
