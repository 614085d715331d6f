"""Solutions, equilibria and bifurcations, in words and tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from lattice.output.account import Account, counted, listed, tidy
from lattice.output.bifurcation_figure import bifurcation_figure
from lattice.output.dynamics_figures import heading, shown_patches, solution_figure
from lattice.output.phase_figure import phase_figure

_ENDINGS = {
    "hopf": "a Hopf point",
    "range": "the end of the range",
    "infinite period": "where their period grows without bound",
    "species lost": "where a species drops out of them",
    "change of stability": "where their stability changes",
    "unresolved": "past which they could not be followed, and may go on",
}


def solution_account(result: xr.Dataset) -> Account:
    known = result.density.dropna("time")
    if "patch" in known.dims:
        known = known.sel(patch=shown_patches(known))
    course = {"start": known[0], "least": known.min("time"), "greatest": known.max("time"), "end": known[-1]}
    table = xr.Dataset({name: values.drop_vars("time", errors="ignore").T for name, values in course.items()})
    findings = []
    if np.isfinite(result.collapse_time):
        findings.append(
            f"A population is driven through zero at time {result.collapse_time:.6g}. The equations mean "
            f"nothing after that, so the table ends at time {known.time.values[-1]:g}."
        )
    for name in result.species.values if "catch" in result else ():
        catch, shortfall = (float(result[key].sel(species=name).max()) for key in ("catch", "shortfall_time"))
        if np.isfinite(shortfall):
            findings.append(f"The quota of {name} is first missed at time {shortfall:.6g}.")
        if catch:
            findings.append(f"The catch of {name} comes to {catch:.6g} per site.")
    return Account(
        title=f"{heading(result)}: the solution",
        setting=f"{_source(result)}, solved to time {result.attrs['time']:g}.",
        findings=findings,
        table=tidy(table),
        summary=tidy(result[[name for name in ("density", "catch") if name in result]]),
        caption="Each species through time, and the path of the whole habitat, two species at a time.",
        draw=lambda: solution_figure(result),
    )


def equilibria_account(result: xr.Dataset) -> Account:
    count, stable, dimensions = result.sizes["equilibrium"], int(result.stable.sum()), result.dimension.values
    spectra = result.eigenvalue_real.values + 1j * result.eigenvalue_imag.values
    numbers = np.arange(1, count + 1)
    stability = [
        f"family, {word}" if dimension else word
        for word, dimension in zip(result.stability.values, dimensions, strict=True)
    ]
    leading = [_complex(spectrum[0]) if len(spectrum) else "-" for spectrum in spectra]
    columns = {"no.": numbers, **_state_columns(result.density)}
    eigenvalues = {
        f"eigenvalue {mode + 1} {part}": result[f"eigenvalue_{part}"].values[:, mode]
        for mode in range(result.sizes["mode"])
        for part in ("real", "imag")
    }
    findings = [
        f"Found {counted(count, 'non-negative equilibrium', 'non-negative equilibria')}"
        + (f", of which {stable or 'none'} {'are' if stable > 1 else 'is'} stable." if count else ".")
    ]
    findings += [
        f"No. {number} is a family of dimension {dimension}; the table gives one member."
        for number, dimension in zip(numbers, dimensions, strict=True)
        if dimension
    ]
    if stable > 1:
        findings.append(f"The start decides between no. {listed([str(n) for n in numbers[result.stable.values]])}.")
    verdicts = {name: result[name].values for name in ("stable", "stability", "dimension")}
    return Account(
        title=f"{heading(result)}: equilibria",
        setting=f"{_source(result)}, at rest.",
        findings=findings,
        table=_table(columns, {"stability": stability, "leading eigenvalue": leading}),
        summary=_table(columns, verdicts, eigenvalues),
        caption="The equilibria, and paths from several starts, for the whole habitat. A panel hides the "
        "other species, so paths may cross and equilibria may coincide in it.",
        draw=lambda: phase_figure(result),
    )


def bifurcation_account(result: xr.Dataset) -> Account:
    name, branches = result.parameter, len(np.unique(result.branch))
    points = point_table(result)
    findings = [
        f"Found {counted(branches, 'branch', 'branches')} of equilibria and "
        f"{counted(len(points), 'bifurcation', 'bifurcations')}."
    ]
    for cycle, stable in enumerate(result.cycle_stable.values):
        values = result.orbit_value.values[result.orbit_cycle.values == cycle]
        low, high = (_ENDINGS[result[f"cycle_{side}_end"].values[cycle]] for side in ("low", "high"))
        findings.append(
            f"{'Stable' if stable else 'Unstable'} cycles run from {name} = {values.min():.5g} ({low}) "
            f"to {values.max():.5g} ({high})."
        )
    # The value is what was located finely, so it keeps more digits than the table gives other numbers.
    table = points.assign(value=[f"{value:.8g}" for value in result.point_value.values])
    steps = {key: result[key].values for key in ("branch", "value", "stable", "growth")}
    return Account(
        title=f"{heading(result)}: bifurcations in {name}",
        setting=f"{_source(result)}, with {name} from {result.low:g} to {result.high:g}.",
        findings=findings,
        table=table if points.frequency.notna().to_numpy().any() else table.drop(columns="frequency"),
        summary=_table(steps, _state_columns(result.density)),
        caption="Equilibria, and the least and greatest values on cycles. An equilibrium is unstable if any "
        "species, present or absent, can grow away from it.",
        draw=lambda: bifurcation_figure(result),
    )


def point_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each bifurcation."""
    keys = ("kind", "value", "frequency", "involves_stable")
    columns = {key.replace("_", " "): result[f"point_{key}"].values for key in keys}
    return _table(columns, _state_columns(result.point_density, result.density))


def cycle_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each periodic orbit that was computed."""
    columns = {key: result[f"orbit_{key}"].values for key in ("cycle", "value", "period")}
    extremes = {
        f"{extreme} {name}": values
        for extreme in ("minimum", "maximum")
        for name, values in _state_columns(result[f"orbit_{extreme}"], result.density).items()
    }
    return _table(columns, {"stable": result.cycle_stable.values[result.orbit_cycle.values]}, extremes)


def _state_columns(density: xr.DataArray, context: xr.DataArray | None = None) -> dict[str, object]:
    patches = shown_patches(density if context is None else context)
    return {
        f"{name} {patch}" if len(patches) > 1 else str(name): density.sel(
            {"species": name} | ({"patch": patch} if patch else {})
        ).values
        for name in density.species.values
        for patch in patches
    }


def _table(*groups: Mapping[str, object]) -> pd.DataFrame:
    """The columns of all `groups`. One whose name is taken, as a species' may be, gets a trailing mark."""
    columns: dict[str, object] = {}
    for group in groups:
        columns |= {f"{name}_" if name in columns else name: values for name, values in group.items()}
    return pd.DataFrame(columns)


def _source(result: xr.Dataset) -> str:
    return f"The {result.method} closure" if "patch" in result.dims else "The equations"


def _complex(value: complex) -> str:
    if np.isnan(value):
        return "-"
    return f"{value.real:.4g} +- {abs(value.imag):.4g}i" if value.imag else f"{value.real:.4g}"
