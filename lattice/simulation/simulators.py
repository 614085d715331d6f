"""The simulators of lattice models and of equation models, and the choice between them."""

import gc
import hashlib
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numba.core import event
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from lattice.core.arguments import ENGINES, keyword
from lattice.core.errors import AssumptionWarning, ModelError, caution
from lattice.core.memory import require_memory
from lattice.meanfield.equations import check_closure
from lattice.model.definition import EquationModel, LatticeModel, Model, require_lattice, require_model
from lattice.model.forcing.checks import MAX_EVENTS
from lattice.model.forcing.compiled import CompiledForcing
from lattice.model.loading import load
from lattice.simulation.closures import ClosureSimulator
from lattice.simulation.collector import by_patch
from lattice.simulation.engines.choice import (
    ENGINE_CLASSES,
    WIDTHS,
    choose_engine,
    event_rate,
    memory_needed,
    starts_sparse,
)
from lattice.simulation.engines.lanes.batch import LanesBatch
from lattice.simulation.engines.protocol import Batch, Engine, new_records
from lattice.simulation.jobs import Arrays, Job, Report, Runs, Simulator, StateStore
from lattice.simulation.statistics import design_effects
from lattice.simulation.stepping import BatchRun
from lattice_kernels import compiling
from lattice_kernels.timing import Records

SECONDS_BETWEEN_SAVES = 60.0
_EVENTS_PER_TASK = 3e7  # enough that a task's fixed costs do not show
_MOST_BATCHES_PER_TASK = 32
_FEWEST_SPARSE_TASKS, _MOST_SPARSE_PER_TASK = 16, 256
_SITES_AT_ONCE = 2**24  # over all replicas, when their states are read
_BY_REPLICA = ("counts", "caught", "snapshots", "parameter_value", "failed")

_NOTICE = "Compiling the kernels, in 10 to 20 seconds; later runs skip this."
_compiled = {"reference"}


def choose_simulator(model: Model, engine: str, replicas: int, for_fitting: bool = False) -> Simulator:
    """The simulator that runs `model` itself, in ensembles of about so many `replicas`.

    A lattice model that was fitted by a closure runs in that closure, unless an engine is named.
    """
    if isinstance(model, LatticeModel):
        if method := model.fit.method:
            if keyword("engine", engine, ENGINES) == "auto":
                return ClosureSimulator(model, check_closure(model, method, "fit.method"))
            message = (
                f"{model.name} was fitted by the {method} closure, and on the lattice its rates give another stock"
            )
            caution(f"{message}; leave out engine, or fit the lattice itself", AssumptionWarning)
        return LatticeSimulator(model, choose_engine(model, engine, replicas))
    assert isinstance(model, EquationModel)
    if keyword("engine", engine, ENGINES) != "auto":
        raise ModelError(
            f"engine = {engine!r} needs a lattice, but {model.name} is an equation model; leave it out",
            setting="engine",
        )
    return EquationSimulator(model, for_fitting)


def is_stochastic(model: Model) -> bool:
    """Whether the replicas of `model` would differ."""
    return require_model(model).kind == "lattice" or model.forcing.is_random


def require_stochastic(model: Model, action: str) -> Model:
    """`model`, or an error that says what to use in place of `action`."""
    if not is_stochastic(model):
        raise ModelError(
            f"{action} needs a lattice or draws, but {model.name} is an equation model with none; use `lattice solve`, "
            "or add draws under [uncertain] or [varying]"
        )
    return model


def check_periods(model: Model, times: NDArray[np.float64]) -> None:
    """Refuse or warn of what the run's periods would meet. Call it once for a model, as it may warn."""
    if model.forcing:
        CompiledForcing(model).check(float(times[-1]))


class LatticeSimulator(Simulator):
    """The exact chain of a lattice model, on one engine. Its outcome holds:

    - `counts[replica, time, class, species]` and `caught[replica, time, species]`, as numbers of sites;
    - `parameter_value[replica, time, name]` and `failed[replica]`, as `Periods` gives them;
    - `snapshots[replica, snapshot, site]`, `final_state[site]` and `occupancy[site, species]`, which are empty
      unless the job's `maps` ask for them;
    - the `width` of a batch;
    - from the first batch of a `strict` job, the design effects that `statistics.design_effects` gives.
    """

    model: LatticeModel
    is_random = has_maps = True

    def __init__(self, model: LatticeModel, engine: str) -> None:
        self.model, self.engine, self._width = model, engine, WIDTHS[engine]

    def __reduce__(self) -> tuple[object, ...]:
        return LatticeSimulator, (self.model, self.engine)  # without the built engine, which holds machine code

    @property
    def settings(self) -> dict[str, str]:
        return {"engine": self.engine}

    def check(self, job: Job) -> None:
        rows, columns = self.model.habitat.shape
        what = f"habitat.size = {rows}x{columns} with engine = {self.engine!r}"
        require_memory(self.memory(1), what, "reduce the size or use engine = 'scalar'")
        if not (events := self._events(job)) < MAX_EVENTS:
            raise ModelError(
                f"time = {job.times[-1]:g} at these rates needs about {events:.1e} events in each replica; "
                "shorten the time or lower the fastest rate"
            )

    def task_size(self, job: Job) -> int:
        size = max(self._width, min(int(_EVENTS_PER_TASK / self._events(job)), _MOST_BATCHES_PER_TASK))
        if self.engine == "scalar" and not job.has_checkpoint and starts_sparse(self.model):
            # A replica may cost next to nothing. If it fills the lattice after all, there are still tasks to share.
            size = max(size, min(job.replicas // _FEWEST_SPARSE_TASKS, _MOST_SPARSE_PER_TASK))
        return size

    def identity(self, job: Job) -> tuple[object, ...]:
        ensemble = self.model, self.engine, job.times, job.replicas, job.seed, job.stream
        return *ensemble, *job.maps, job.given, None if job.strict else 0

    def prepare(self, announce: bool) -> None:
        compile_engine(self.engine, announce)
        self._built_engine  # noqa: B018 - built here, so that threads do not each build it

    def memory(self, tasks: int) -> int:
        return memory_needed(self.model, self.engine, tasks)

    def run(self, job: Job, replicas: range, report: Report, store: StateStore | None) -> Arrays:
        if len(replicas) <= self._width:
            return self._run_batch(job, replicas, report, store)
        # Only short batches share a task, so none is worth saving.
        is_plain = self._width == 1 and not (job.forcing.names or job.given or len(job.maps.snapshot_times))
        if is_plain and not job.maps.occupancy:
            outcomes = [self._run_batch(job, replicas[:1], report, None), self._run_plain(job, replicas[1:], report)]
            return outcomes[0] | {name: np.concatenate([part[name] for part in outcomes]) for name in _BY_REPLICA}
        batches = (replicas[first : first + self._width] for first in range(0, len(replicas), self._width))
        outcomes = [self._run_batch(job, batch, report, None) for batch in batches]
        joined = {name: np.concatenate([outcome[name] for outcome in outcomes]) for name in _BY_REPLICA}
        joined["occupancy"] = np.add.reduce([outcome["occupancy"] for outcome in outcomes], axis=0, dtype=np.int32)
        return outcomes[0] | joined

    def runs(self, outcome: Arrays) -> Runs:
        counts, sites = by_patch(outcome["counts"], self.model.habitat), self.model.sites
        density, catch = (np.divide(values, sites, order="C") for values in (counts, outcome["caught"]))
        return Runs(density, catch, outcome["failed"])

    @cached_property
    def _built_engine(self) -> Engine:
        return ENGINE_CLASSES[self.engine](self.model)

    def _events(self, job: Job) -> float:
        """About the work in one replica. A record costs as much as an event at each site."""
        return self.model.habitat.sites * (event_rate(self.model) * max(float(job.times[-1]), 1e-3) + len(job.times))

    def _generator(self, job: Job, first: int) -> np.random.Generator:
        """That of the batch whose `first` replica this is."""
        if self.engine == "scalar":  # whose batches may take mere microseconds
            return np.random.Generator(np.random.PCG64(cast(Any, _HashedSeed(job.seed, *job.stream, first))))
        return np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(*job.stream, first)))

    def _run_batch(self, job: Job, replicas: range, report: Report, store: StateStore | None) -> Arrays:
        first, count, maps = replicas.start, len(replicas), job.maps
        rng = self._generator(job, first)
        # A batch always runs at its full width, so that its first replicas are the same however many are wanted.
        whole_batch, checked = range(first, first + self._width), replicas.stop if job.strict else 0
        periods = job.forcing.periods(job.times, whole_batch, *job.draws, checked)
        pictured = len(range(first, min(replicas.stop, maps.snapshot_replicas)))
        run = BatchRun(self.model, self._built_engine, rng, periods, job.times, maps.snapshot_times, pictured)
        states_effects = job.strict and not first
        if isinstance(run.batch, LanesBatch):
            run.batch.monitor.keeps_readings = states_effects
        if store and (state := store.load()) is not None:
            run.restore(state)

        batch, reported, last_saved = run.batch, 0.0, time.monotonic()
        for can_save in run.run():
            done = count * batch.now / job.times[-1] if batch.now else 0.0
            report(done - reported)
            reported = done
            if store and can_save and time.monotonic() - last_saved >= SECONDS_BETWEEN_SAVES:
                store.save(run.save())
                last_saved = time.monotonic()

        return {
            "counts": run.records.counts.transpose(3, 0, 1, 2)[:count],
            "caught": run.records.caught.transpose(2, 0, 1)[:count],
            "parameter_value": periods.parameter_value[:count],
            "failed": periods.failed[:count],
            "snapshots": run.snapshots,
            "final_state": batch.states(range(1))[0] if maps.final_state and not first else np.empty(0, np.uint8),
            "occupancy": self._occupancy(batch, count, report) if maps.occupancy else np.empty(0, np.int32),
            "width": np.array(self._width),
            **(self._design_effects(batch, job.times) if states_effects else {}),
        }

    def _run_plain(self, job: Job, replicas: range, report: Report) -> Arrays:
        """What `_run_batch` gives by replica, for batches of one that nothing stops on their way.

        They need no controller, which would cost more than a replica that soon dies out.
        """
        periods, end = job.forcing.periods(job.times, replicas), float(job.times[-1])
        rates, blank = periods.advance().rates, new_records(self.model, job.times, 1)
        assert rates is not None
        counts, caught = (np.repeat(array[None], len(replicas), axis=0) for array in (blank.counts, blank.caught))
        for row, replica in enumerate(replicas):
            batch = self._built_engine.batch(self._generator(job, replica))
            for _ in batch.populate(periods.initial):
                report(0)
            batch.set_rates(rates)
            records, reached, reported = Records(blank.times, counts[row], caught[row]), 0, 0.0
            while (reached := batch.advance(records, reached, end)) < len(job.times):
                report(batch.now / end - reported)
                reported = batch.now / end
            report(1 - reported)
        return {
            "counts": counts[..., 0],
            "caught": caught[..., 0],
            "parameter_value": periods.parameter_value,
            "failed": periods.failed,
            "snapshots": np.empty((0, 0, self.model.habitat.classes.size), np.uint8),
        }

    def _design_effects(self, batch: Batch, times: NDArray[np.float64]) -> Arrays:
        if isinstance(batch, LanesBatch):
            return design_effects(batch.correlation(times))
        groups = len(self.model.patch_names) + len(self.model.zone_names) + 2
        return design_effects(np.zeros((len(times), groups, len(self.model.species))))

    def _occupancy(self, batch: Batch, count: int, report: Report) -> NDArray[np.int32]:
        """How many of the first `count` replicas have each species at each site."""
        sites = self.model.habitat.classes.size
        held, step = np.zeros((len(self.model.species), sites), np.int32), max(_SITES_AT_ONCE // sites, 8)
        for first in range(0, count, step):
            states = batch.states(range(first, min(first + step, count)))
            for state, row in enumerate(held, start=1):
                row += (states == state).sum(axis=0, dtype=np.uint16)
            report(0)
        return held.T


class _HashedSeed(ISeedSequence):
    """A seed for NumPy's generators, at a fraction of the cost of a `SeedSequence`."""

    def __init__(self, *key: int) -> None:
        self._hash = hashlib.shake_128(b"%d," * len(key) % key)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return np.frombuffer(self._hash.digest(n_words * np.dtype(dtype).itemsize), dtype)


@dataclass
class EquationSimulator(Simulator):
    """An equation model, whose replicas differ in their draws. Its outcome holds the fields of `equations.Paths`.

    Attributes:
        for_fitting: Whether to solve less finely, and to give up sooner on a replica.
    """

    model: EquationModel
    for_fitting: bool = False
    batch = 512

    def __post_init__(self) -> None:
        self.is_random = self.model.forcing.is_random

    @property
    def settings(self) -> dict[str, str]:
        return {"engine": "equations"}

    def prepare(self, announce: bool) -> None:
        from lattice.simulation import equations  # only now, as its kernel is slow to import

        equations.prepare()

    def run(self, job: Job, replicas: range, report: Report, store: StateStore | None) -> Arrays:
        from lattice.simulation import equations

        accuracy = equations.FOR_FITTING if self.for_fitting else equations.FULL
        paths = equations.integrate_replicas(
            self.model, job.times, replicas, *job.draws, report, job.given, job.strict, accuracy
        )
        return paths._asdict()

    def runs(self, outcome: Arrays) -> Runs:
        density = np.where(np.isnan(outcome["density"]), 0, outcome["density"])
        return Runs(density[:, :, None], np.broadcast_to(0.0, density.shape), outcome["failed"])


def compile_engine(engine: str, announce: bool = False) -> None:
    """Compile an engine or load it from the cache, in the calling thread, where Ctrl-C can stop it."""
    if engine in _compiled:
        return
    if compiling.IS_DISABLED:
        raise ModelError(
            f"the {engine} engine must be compiled, but NUMBA_DISABLE_JIT is set; unset it, or use engine reference",
            setting="engine",
        )
    notice = _Notice(f"\r{_NOTICE:79}" if announce else _NOTICE)  # over the progress bar, if there is one
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects that live on
    try:
        model = require_lattice(load("contact-process", {"habitat.size": 3}), "compiling")
        with event.install_listener("numba:compile", notice):
            Job(LatticeSimulator(model, engine), np.zeros(1), 1).task(range(1)).run()
    finally:
        if was_collecting:
            gc.enable()
    _compiled.add(engine)


class _Notice(event.Listener):  # type: ignore[misc]
    """Prints `text` once, if anything has to be compiled."""

    def __init__(self, text: str) -> None:
        self._text = text

    def on_start(self, started: Any) -> None:
        if self._text and started.data["dispatcher"].py_func.__module__.startswith("lattice_kernels"):
            print(self._text, file=sys.stderr, flush=True)
            self._text = ""

    def on_end(self, ended: Any) -> None:
        return
