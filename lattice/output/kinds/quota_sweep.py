"""What `quota_sweep` returns: the safe quota and its yield against the settings that were varied."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lattice.output.account import Account
from lattice.output.describing.frames import (
    by_closure,
    tidy,
    varied,
    with_real_share,
)
from lattice.output.describing.words import point_name
from lattice.output.drawing.curves import add_legend, draw_curves, order_axes
from lattice.output.drawing.style import CLOSURE_LINES, new_figure, styled
from lattice.output.kinds.quota import YIELD, criterion, quota_name
from lattice.studies.search import ALL_SAFE, FOUND, NONE_SAFE


def account(result: xr.Dataset) -> Account:
    columns = result[["quota", "low", "high", "status", "realised_risk", "realised_yield"]].assign(
        by_closure(result.closure_quota)
    )
    findings, found = [], result.status == FOUND
    if found.any():
        for name, values in (
            ("safe quota", result.quota),
            ("yield at the safe quota", result.realised_yield),
        ):
            values = values.where(found & np.isfinite(values))
            findings.append(
                f"The {name} runs from {values.min():.4g} ({point_name(-values)}) "
                f"to {values.max():.4g} ({point_name(values)})."
            )
    for status, meaning in ((NONE_SAFE, "even a quota of 0 fails"), (ALL_SAFE, "no quota fails")):
        if count := int((result.status == status).sum()):
            findings.append(f"At {count} of {found.size} points {meaning}.")
    return Account(
        title=f"{result.model_name}: the safe quota against {' and '.join(varied(result))}",
        setting=f"{criterion(result)} Seed {result.seed}.",
        findings=findings,
        table=tidy(with_real_share(columns.drop_vars("realised_risk"), result)).rename(
            columns={"realised_yield": "yield"}
        ),
        summary=tidy(columns),
        caption="The safe quota with its 95% interval, and the yield realised at it. Points at which no quota is "
        "safe are left out. Where every quota is safe, only the yield is drawn, at the limit of effort.",
        draw=lambda: _figure(result),
    )


@styled
def _figure(result: xr.Dataset) -> Figure:
    """The safe quota and its yield against the settings that were varied."""
    settings = order_axes(result, varied(result))
    curves = math.prod(result.sizes[axis] for axis in settings[1:])
    figure = new_figure(3.0 + 0.08 * curves)
    figure.suptitle(f"{result.model_name}: {100 * result.risk:.3g}% risk of collapse by time {result.attrs['time']:g}")
    quotas, yields = figure.subplots(1, 2, sharex=True)
    finite = result.where(np.isfinite(result.quota))
    draw_curves(quotas, finite[["quota", "low", "high"]].rename(quota="mean"), settings)
    draw_curves(yields, result.realised_yield.where(result.status != NONE_SAFE).to_dataset(name="mean"), settings)
    if len(settings) == 1 and result[settings[0]].dtype.kind in "fi":
        quotas.lines[0].set_label("lattice")
        closures = result.closure_quota.where(np.isfinite(result.closure_quota)).sortby(settings[0])
        for closure, style in CLOSURE_LINES.items():
            quotas.plot(
                closures[settings[0]], closures.sel(closure=closure), **style, marker="_", markersize=7, label=closure
            )
    quotas.set(title="safe quota", ylabel=quota_name(result), ylim=(0, None))
    yields.set(title="realised yield", ylabel=YIELD, ylim=(0, None))
    add_legend(figure, quotas)
    return figure
