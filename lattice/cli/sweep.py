"""`lattice sweep`."""

import sys
from typing import TYPE_CHECKING

import lattice
from lattice.cli import options
from lattice.cli.cluster import connect
from lattice.cli.destination import Destination
from lattice.cli.publish import publish
from lattice.core.arguments import EVERY, FLOOR, REPLICAS, RISK, TIME
from lattice.core.errors import ModelError

if TYPE_CHECKING:
    import xarray as xr

_JUDGING = {"risk": RISK, "collapse_species": "", "collapse_patch": "open", "floor": FLOOR}


def sweep(
    source: options.ModelSource,
    vary: options.Vary = None,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    replicas: options.Replicas = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    method: options.OptionalMethod = None,
    risk: options.Risk = RISK,
    species: options.Species = None,
    patch: options.Patch = "open",
    floor: options.Floor = FLOOR,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a model at every combination of some settings."""
    from lattice.model.definition import LatticeModel
    from lattice.studies.performance import check_criterion

    model, values = options.load_model(source, settings, size), options.varied(vary, settings, size)
    arguments = (values, time, every, replicas, seed, engine)
    simulates = method is None and (isinstance(model, LatticeModel) or model.timetable.is_random)
    watched, patch, floor = check_criterion(model, species, patch, floor)
    if not 0 < risk < 1:
        raise ModelError(f"risk = {risk:g} must lie between 0 and 1; write 5% as 0.05")
    # These decide only how the points are judged, so a result holds those that were changed.
    asked = {"risk": risk, "collapse_species": ",".join(watched), "collapse_patch": patch, "floor": floor}
    judging = {name: value for name, value in asked.items() if value != _JUDGING[name]}

    def compute() -> "xr.Dataset":
        with connect(scheduler) as client:
            return lattice.sweep(
                model,
                *arguments,
                method=method,
                workers=workers,
                executor=client,
                checkpoint=destination.checkpoint,
                progress=sys.stderr.isatty(),
            ).assign_attrs(judging)

    with Destination(out, overwrite, "sweep", model, arguments=arguments, method=method, **judging) as destination:
        options.announce(model)
        publish(destination.result(compute, resumes=simulates), destination.folder)
