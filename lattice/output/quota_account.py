"""A safe quota, in words."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from lattice.core.arguments import METHODS
from lattice.output.account import Account, by_closure, point_name, tidy, varied, with_real_share
from lattice.output.quota_figure import quota_figure, quota_name, quota_sweep_figure
from lattice.output.style import PATCH_NAMES
from lattice.studies.search import ALL_SAFE, FOUND, NONE_SAFE


def quota_account(result: xr.Dataset) -> Account:
    quota, status, risk = float(result.quota), result.status.item(), _percent(result.risk)
    chance, caught = (
        _percent(float(result.realised_risk)),
        f"{result.realised_yield:.4g} per site and unit of time",
    )
    findings = {
        FOUND: [
            f"The safe quota is {quota_name(result)} = {quota:.4g} "
            f"(95% interval {result.low:.4g} to {result.high:.4g}).",
            f"A fresh ensemble at that quota collapsed in {chance} of runs, and yielded {caught}.",
        ],
        NONE_SAFE: [
            f"Even a quota of 0 fails: the chance of collapse is {chance}, above the accepted {risk}.",
            "Larger quotas were not tried, as the risk is taken to rise with the quota.",
        ],
        ALL_SAFE: [
            f"No quota fails: however large {quota_name(result)} is, the yield is {caught}, and the chance of "
            f"collapse only {chance}, within the accepted {risk}."
        ],
    }[status]
    closures = dict(zip(METHODS, result.closure_quota.values.tolist(), strict=True))
    if status == FOUND and quota > 0:
        allowed = closures["mean-field"]
        verdict = f"{allowed / quota:.2f} times as much" if math.isfinite(allowed) else _in_words(allowed)
        findings.append(f"On the same criterion the mean field would allow {verdict}.")
    trials = result[[name for name in result.data_vars if str(name).startswith("trial_")]]
    return Account(
        title=f"{result.model_name}: the safe quota",
        setting=f"{_criterion(result)} {int(result.trial_replicas.sum()):,} replicas, seed {result.seed}.",
        findings=findings,
        table=pd.DataFrame(
            {
                "by": ["lattice", *(f"{name} closure" for name in closures)],
                "safe quota": map(_in_words, [quota, *closures.values()]),
            }
        ),
        summary=tidy(trials).drop(columns="trial").rename(columns=lambda name: name.removeprefix("trial_")),
        caption="The chance of collapse in each trial, with its 95% interval, and the yield that was realised.",
        draw=lambda: quota_figure(result),
    )


def quota_sweep_account(result: xr.Dataset) -> Account:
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
        setting=f"{_criterion(result)} Seed {result.seed}.",
        findings=findings,
        table=tidy(with_real_share(columns.drop_vars("realised_risk"), result)).rename(
            columns={"realised_yield": "yield"}
        ),
        summary=tidy(columns),
        caption="The safe quota with its 95% interval, and the yield realised at it. Points at which no quota is "
        "safe are left out. Where every quota is safe, only the yield is drawn, at the limit of effort.",
        draw=lambda: quota_sweep_figure(result),
    )


def _criterion(result: xr.Dataset) -> str:
    return (
        f"Accepted: a {_percent(result.risk)} chance that {result.collapse_species.replace(',', ' or ')} holds under "
        f"{_percent(result.floor)} of the {PATCH_NAMES[result.collapse_patch]} by time {result.attrs['time']:g}."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _in_words(quota: float) -> str:
    return "none" if math.isnan(quota) else "any quota" if math.isinf(quota) else f"{quota:.4g}"
