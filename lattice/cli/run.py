"""`lattice run`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

import lattice
from lattice.cli import options
from lattice.cli.cluster import connect
from lattice.cli.destination import Destination
from lattice.cli.ranges import parse_values
from lattice.core.arguments import EVERY, REPLICAS, TIME, finite

if TYPE_CHECKING:
    import xarray as xr


def run(
    source: options.ModelSource,
    settings: options.Settings = None,
    size: options.Size = None,
    time: options.Time = TIME,
    every: options.Every = EVERY,
    replicas: options.Replicas = REPLICAS,
    seed: options.Seed = None,
    engine: options.Engine = "auto",
    snapshots: Annotated[
        str | None, typer.Option(metavar="TIMES", help="Keep the whole lattice at 10,50 or at 0:200:4.")
    ] = None,
    snapshot_replicas: Annotated[
        int | None, typer.Option(help="Keep snapshots of only the first so many replicas.")
    ] = None,
    occupancy: Annotated[
        bool, typer.Option("--occupancy", help="Map where each species is likely to be at the end.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run an ensemble, and compare it with the mean field."""
    from lattice.cli.assistant import assisted
    from lattice.core.timeline import record_times

    model = options.load_model(source, settings, size)
    times = [finite("snapshots", value) for value in parse_values("snapshots", snapshots)] if snapshots else None
    arguments = (time, every, replicas, seed, engine)
    decisive: dict[str, object] = {"arguments": arguments, "snapshots": (times, snapshot_replicas)}
    if occupancy:  # and otherwise left out, so that an earlier release's unfinished run is found
        decisive["occupancy"] = True

    def compute() -> "xr.Dataset":
        with connect(scheduler) as client:
            return lattice.simulate(
                model,
                *arguments,
                workers,
                client,
                times,
                destination.checkpoint,
                sys.stderr.isatty(),
                snapshot_replicas=snapshot_replicas,
                occupancy=occupancy,
            )

    def prepare() -> None:
        from lattice.output.kinds import ensemble

        ensemble.prepare(model, record_times(time, every))

    with (
        assisted(prepare, wanted=workers != 1) as publish,
        Destination(out, overwrite, "run", model, **decisive) as destination,
    ):
        options.announce(model)
        publish(destination.result(compute, resumes=True), destination.folder)
