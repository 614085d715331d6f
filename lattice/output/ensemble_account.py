"""An ensemble against the closures, in a table and in words."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lattice.model.definition import require_lattice
from lattice.model.loading import load
from lattice.output.account import Account, by_closure, counted, listed, occupied_patches, tidy
from lattice.output.ensemble_figure import comparison_figure, ensemble_figure
from lattice.output.style import PATCH_NAMES
from lattice.studies.compare import compare

_THEORY = "mean-field closure"
_PRESENT = 0.01  # of a patch
_LOST = 0.2  # of what the other side holds
_DIFFERENT = 0.2  # relative


def ensemble_account(runs: xr.Dataset) -> Account:
    compared = compare(runs)
    account = comparison_account(compared)
    return replace(
        account,
        findings=account.findings + _catches(runs),
        caption=f"{account.caption} Below, the catch against its quota, and the first replica at the end.",
        draw=lambda: ensemble_figure(runs, compared),
    )


def comparison_account(compared: xr.Dataset) -> Account:
    closures = by_closure(compared.closure_density)
    columns = compared[["mean", "sd", "stderr", "low", "high", "effective_replicas"]].assign(closures)
    end = columns.isel(time=-1).sel(patch=occupied_patches(compared)).transpose("species", "patch")
    table = tidy(end.assign(margin=(end.high - end.low) / 2)[["mean", "margin", "sd", *closures]]).round(4)
    ranked = compared.error.sortby(compared["rank"])
    errors = [f"{method} {error:.4f}" for method, error in ranked.to_series().items()]
    return Account(
        title=f"{compared.model_name}: lattice against mean field",
        setting=f"{counted(compared.replicas, 'replica')} on the {compared.engine} engine, seed {compared.seed}. "
        f"Shares of all habitat sites at time {compared.time.values[-1]:g}:",
        findings=[
            *_disagreements(end, compared.sites / compared.sites.sum()),
            f"Closures by root-mean-square error over the run, best first: {', '.join(errors)}.",
        ],
        table=table.rename(columns={"mean": "lattice", "margin": "+/- (95%)"}),
        summary=tidy(columns),
        caption="Each species in each patch: the ensemble mean, a band of one standard deviation between "
        "replicas, and the three closures.",
        draw=lambda: comparison_figure(compared),
    )


def _disagreements(end: xr.Dataset, areas: xr.DataArray) -> list[str]:
    found: dict[str, list[str]] = {}
    for species in end.species.values:
        here = end.sel(species=species)
        verdicts = {patch: _verdict(here.sel(patch=patch), float(areas.sel(patch=patch))) for patch in end.patch.values}
        everywhere = len(set(verdicts.values())) == 1
        for patch, verdict in verdicts.items():
            part = here.sum("patch") if everywhere else here.sel(patch=patch)
            name = species if everywhere else f"{species} in the {PATCH_NAMES[patch]}"
            found.setdefault(verdict, []).append(f"{name} (mean field {part[_THEORY]:.3f}, lattice {part['mean']:.3f})")
            if everywhere:
                break
    found.pop("", None)
    sentences = [
        sentence.format(listed(names))
        for sentence, names in sorted(found.items(), key=lambda entry: "loses" not in entry[0])
    ]
    return sentences or [
        f"The mean field and the lattice end within {_DIFFERENT:.0%} of each other, wherever a species holds "
        f"over {_PRESENT:.0%} of a patch."
    ]


def _verdict(point: xr.Dataset, area: float) -> str:
    theory, lattice = float(point[_THEORY]), float(point["mean"])
    if max(theory, lattice) < _PRESENT * area or abs(theory - lattice) <= _DIFFERENT * max(theory, lattice):
        return ""
    if not (theory < point.low or theory > point.high):
        return "More replicas are needed to tell whether they differ on {}."
    if lattice < _LOST * theory:
        return "The mean field keeps what the lattice loses, or nearly loses: {}."
    if theory < _LOST * lattice:
        return "The lattice keeps what the mean field loses, or nearly loses: {}."
    return f"The mean field {'overstates' if theory > lattice else 'understates'} {{}}."


def _catches(runs: xr.Dataset) -> list[str]:
    model, times, sentences = require_lattice(load(runs), "a report"), runs.time.values, []
    for harvest in model.harvests:
        if not harvest.quota or not harvest.quota.value or len(times) < 2:
            continue
        quota, catch = harvest.quota.value, runs.catch.values[..., harvest.state - 1].mean(axis=0)
        met = catch[-1] / quota / times[-1]
        sentence = f"The catch of {model.species[harvest.state - 1]} was {met:.0%} of its quota"
        # The shortfall that has built up is steadier than the catch in any one interval.
        chance = 4 * np.sqrt(quota * times / model.habitat.sites / runs.sizes["replica"])
        short = quota * times - catch > 0.01 * quota * times + chance
        sentences.append(
            sentence + (f"; it had fallen behind by time {times[short.argmax()]:g}." if short[-1] else ".")
        )
    return sentences
