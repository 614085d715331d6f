"""The figures of a safe quota."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lattice.output.account import varied
from lattice.output.curves import add_legend, draw_curves, order_axes
from lattice.output.style import METHOD_LINES, colours, new_figure, styled
from lattice.studies.search import NONE_SAFE

_YIELD = "catch per site and unit of time"


def quota_name(result: xr.Dataset) -> str:
    return str(result.attrs["parameter"]).replace(",", " = ")


@styled
def quota_figure(result: xr.Dataset) -> Figure:
    """The risk curve as a whole and near the answer, and the yield."""
    figure, (blue, orange, wine) = new_figure(3.0), colours(3)
    figure.suptitle(f"{result.model_name}: collapse by time {result.attrs['time']:g}")
    quota = float(result.quota)
    panels = figure.subplots(1, 3 if math.isfinite(quota) else 2)
    near = result.isel(trial=result.trial_risk <= min(4 * result.risk, (1 + result.risk) / 2))
    if math.isfinite(quota):
        reach = max(float(near.trial_quota.max()) - quota, 3 * float(result.high - result.low), 1e-6 * quota)
        near = near.isel(trial=abs(near.trial_quota - quota) <= reach)
    for axes, trials, title in zip(panels[:-1], (result, near), ("risk curve", "near the answer"), strict=False):
        axes.axhline(result.risk, color=wine, linewidth=1, label="accepted risk")
        axes.vlines(
            trials.trial_quota,
            trials.trial_risk_low,
            trials.trial_risk_high,
            color=blue,
            linewidth=0.7,
            alpha=0.6,
        )
        joined = "o-" if trials is result else "o"
        axes.plot(
            trials.trial_quota,
            trials.trial_risk,
            joined,
            color=blue,
            markersize=2.5,
            linewidth=0.7,
            label="lattice",
        )
        axes.set(title=title, ylabel="chance of collapse")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    panels[-1].plot(result.trial_quota, result.trial_yield, "o-", color=blue, markersize=2.5, linewidth=0.7)
    panels[-1].set(title="realised yield", ylabel=_YIELD)
    for axes in panels:
        if math.isfinite(quota):
            axes.axvspan(float(result.low), float(result.high), color=orange, alpha=0.3, linewidth=0)
            axes.axvline(quota, color=orange, linewidth=1.2, label=f"safe quota {quota:.3g}")
        axes.set_xlabel(quota_name(result))
        axes.set_ylim(bottom=0)
        axes.locator_params("x", nbins=3)
    for method, style in METHOD_LINES.items():
        if math.isfinite(allowed := float(result.closure_quota.sel(closure=method))):
            panels[0].axvline(allowed, **style, label=f"{method} {allowed:.3g}")
    panels[0].set_ylim(0, 1.03)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure


@styled
def quota_sweep_figure(result: xr.Dataset) -> Figure:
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
        for method, style in METHOD_LINES.items():
            quotas.plot(
                closures[settings[0]], closures.sel(closure=method), **style, marker="_", markersize=7, label=method
            )
    quotas.set(title="safe quota", ylabel=quota_name(result), ylim=(0, None))
    yields.set(title="realised yield", ylabel=_YIELD, ylim=(0, None))
    add_legend(figure, quotas)
    return figure
