"""How a model's equilibria and cycles change with one parameter."""

import numpy as np
import xarray as xr

from lattice.meanfield.building import check_closure
from lattice.meanfield.closures import DEFAULT_CLOSURE
from lattice.meanfield.continuation.branches import collect_events, trace_curves
from lattice.meanfield.continuation.curves import Curve, Event
from lattice.meanfield.continuation.cycles import Stretch, trace_cycles
from lattice.meanfield.continuation.results import BifurcationPoint, Bifurcations, CycleRange
from lattice.meanfield.continuation.scan import build_scan
from lattice.meanfield.equilibria.finding import search_notes
from lattice.meanfield.labels import labelled
from lattice.meanfield.system import System
from lattice.model.definition import Model
from lattice.model.periods import constant_model


def bifurcations(
    model: Model, parameter: str, bounds: tuple[float, float], method: str = DEFAULT_CLOSURE
) -> Bifurcations:
    """Follow every non-negative branch of equilibria as one parameter varies, and the cycles born on them.

    Args:
        model: The model, from `lattice.load`. Its rates must not change with time.
        parameter: A parameter's name; a zone's, as in "zones.shallows.parameters.r"; or "habitat.reserve" under
            "mean-field".
        bounds: The lowest and highest value.
        method: For a lattice model, the closure: "mean-field", "patch", "pair" or "block".

    Raises:
        ModelError: If an argument is wrong, or the range makes a rate negative.
        SolverError: If a branch cannot be followed to its end.
    """
    closure = check_closure(model, method)
    scan = build_scan(constant_model(model, "bifurcations"), closure, parameter, bounds)
    curves = sorted(trace_curves(scan), key=lambda curve: np.count_nonzero(curve.sheet.face))
    events = collect_events(curves)
    notes = search_notes(model, scan.system)
    if not scan.system.searchable and any(event.type == "hopf" for event in events):
        notes.append("Cycles begin at the Hopf points, but have too many variables to be followed; use solve.")
    stretches = trace_cycles(scan, events) if scan.system.searchable else []
    return Bifurcations(
        model,
        closure,
        scan.setting,
        (scan.low, scan.high),
        [_branch(model, scan.system, curve) for curve in curves],
        [_point(model, scan.system, event) for event in events],
        [_cycle_range(model, scan.system, stretch) for stretch in stretches],
        tuple(notes),
    )


def _branch(model: Model, system: System, curve: Curve) -> xr.Dataset:
    points, growth = np.array(curve.points), curve.growth()
    density = labelled(model, system.density(points[:, :-1]), ["step"])
    return xr.Dataset(
        {"density": density, "stable": ("step", growth < 0), "growth": ("step", growth)},
        {"value": ("step", points[:, -1])},
    )


def _point(model: Model, system: System, event: Event) -> BifurcationPoint:
    state = labelled(model, system.density(event.point[:-1]))
    return BifurcationPoint(event.type, float(event.point[-1]), state, float(event.frequency), event.involves_stable)


def _cycle_range(model: Model, system: System, stretch: Stretch) -> CycleRange:
    values = np.array([orbit.value for orbit in stretch.orbits])
    densities = [system.density(states) for states in stretch.states]
    orbits = xr.Dataset(
        {
            "period": ("step", [orbit.period for orbit in stretch.orbits]),
            "minimum": labelled(model, np.array([each.min(axis=0) for each in densities]), ["step"]),
            "maximum": labelled(model, np.array([each.max(axis=0) for each in densities]), ["step"]),
        },
        {"value": ("step", values)},
    )
    first, last = stretch.ends
    ends = (first, last) if values[0] <= values[-1] else (last, first)
    return CycleRange(float(values.min()), float(values.max()), stretch.stable, ends, orbits)
