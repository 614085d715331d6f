"""Laying out the arrays of a batch, and telling the circuits where they are.

Lanes that start from one map would meet the same animals on the same bonds, and change together. Where the habitat
looks the same after a shift, each lane therefore holds the map shifted by an amount of its own. Its law is the same,
and its states are shifted back when they are read.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.habitat.habitat import Habitat
from lattice.model.definition import LatticeModel
from lattice.model.initial import CountedStart
from lattice.simulation.engines.encoding import fished_map, per_habitat
from lattice.simulation.engines.lanes.rules import LaneRules
from lattice.simulation.engines.protocol import Arrays
from lattice_kernels.bonds import BLOCK, Geometry
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.acceptance import AcceptanceTables, masks_below, residual_rows
from lattice_kernels.lanes.circuits.linking import count_code, unslice_code
from lattice_kernels.lanes.harvest import ListSizes, Stocks, Targets, squeeze_ranks
from lattice_kernels.lanes.layout import LANES, PLANE
from lattice_kernels.lanes.planes import Planes
from lattice_kernels.lanes.state import Activity, BatchClock, GridCounter, LaneState, PoissonTable
from lattice_kernels.randomness import Stream
from lattice_kernels.timing import ATTEMPTS_PER_CALL
from lattice_kernels.vectors import address_of, aligned_empty, aligned_zeros

Shifts = NDArray[np.int64]  # [lane, rows or columns]

_USUAL_TABLES = 16  # a larger circuit makes fewer attempts between two chances to hear Ctrl-C
_CHUNK_RUNS = np.pad(np.arange(0, at.CHUNK, at.RUN, dtype=np.uint32), (0, at.RUNS_AHEAD))


@per_habitat
def shiftable_axes(habitat: Habitat) -> tuple[int, ...]:
    if not habitat.periodic:
        return ()
    return tuple(axis for axis in (0, 1) if not np.diff(habitat.classes, axis=axis).any())


def draw_shifts(habitat: Habitat, rng: np.random.Generator) -> Shifts:
    """As few alike as the sides allow."""
    shifts = np.zeros((LANES, 2), np.int64)
    for axis in shiftable_axes(habitat):
        shifts[:, axis] = rng.permutation(np.resize(rng.permutation(habitat.shape[axis]), LANES))
    return shifts


def write_states(grid: Planes, states: NDArray[np.uint8], shifts: Shifts) -> Iterator[None]:
    """Give each lane the map of `states`, shifted. It pauses after every eight."""
    octets = grid[: states.size].view(np.uint8)
    for bit in range(grid.shape[1]):
        plane = states >> bit & 1
        if not shifts.any():
            octets[:, bit] = 255 * plane.reshape(-1, 1)
            yield
            continue
        rows, columns, tiled = *states.shape, np.tile(plane, (2, 2))
        for octet, group in enumerate(shifts.reshape(-1, 8, 2).tolist()):
            packed = np.zeros_like(plane)
            for down, right in reversed(group):
                packed += packed
                packed |= tiled[down : down + rows, right : right + columns]
            octets[:, bit, octet] = packed.ravel()
            yield


def write_individuals(grid: Planes, start: CountedStart, shifts: Shifts, rng: np.random.Generator) -> Iterator[None]:
    """Give each lane its own draw of the counted individuals, shifted. It pauses after each."""
    octets, shape, bits = grid.view(np.uint8), start.habitat.shape, np.arange(grid.shape[1], dtype=np.uint8)
    for lane, (down, right) in enumerate(shifts.tolist()):
        sites, states = start.draw(rng)
        rows, columns = np.divmod(sites, shape[1])
        sites, column, bit = (
            np.ravel_multi_index((rows - down, columns - right), shape, "wrap"),
            lane // 8,
            1 << lane % 8,
        )
        held = octets[sites, :, column] & np.uint8(255 - bit)
        octets[sites, :, column] = held | (states[:, None] >> bits & 1) * bit
        yield


def read_states(grid: Planes, shape: tuple[int, int], shifts: Shifts, lanes: range) -> NDArray[np.uint8]:
    """The states of some lanes, by lane and site."""
    sites, first = shape[0] * shape[1], lanes.start // 8
    octets = np.ascontiguousarray(grid[:sites].view(np.uint8)[..., first : (lanes.stop + 7) // 8].transpose())
    states = np.zeros((len(lanes), sites), np.uint8)
    for row, lane in zip(states, lanes, strict=True):
        for bit, plane in enumerate(octets[lane // 8 - first]):
            row |= (plane & np.uint8(1 << lane % 8) != 0) * np.uint8(1 << bit)
        if shifts[lane].any():
            row[:] = np.roll(row.reshape(shape), shifts[lane], (0, 1)).ravel()
    return states


class Memory(NamedTuple):
    state: LaneState
    acceptance: AcceptanceTables
    stocks: Stocks
    targets: Targets
    counter: GridCounter

    def save(self) -> Arrays:
        """All that carries over from one step to the next. The rest follows from this and the rates."""
        structs = {"clock": self.state.clock.to_array(), "sizes": self.targets.sizes.to_array()}
        return {**self._lasting(), **structs, "is_unlisted": self.targets.marks == at.IS_FISHED}

    def restore(self, saved: Arrays) -> None:
        for name, array in self._lasting().items():
            array[...] = saved[name]
        self.state.clock.assign(saved["clock"])
        self.targets.sizes.assign(saved["sizes"])
        self.stocks.has_acted[:] = self.stocks.caught.any(axis=1) | (self.stocks.states > 0)
        self.targets.marks[self.targets.fished] = at.IS_FISHED | at.MAY_HOLD_PREY
        self.targets.marks[saved["is_unlisted"]] = at.IS_FISHED

    def _lasting(self) -> Arrays:
        state, _, stocks, targets, counter = self
        return {
            **{name: getattr(state, name) for name in ("grid", "stream")},
            **{name: getattr(stocks, name) for name in ("states", "base", "caught")},
            "slots": targets.slots,
            "ledgers": stocks.counters,
            "counts": counter.counts,
        }


def new_memory(model: LatticeModel, rules: LaneRules, geometry: Geometry, stream: Stream) -> Memory:
    """An empty lattice at time 0, on which nothing can happen yet."""
    habitat, species, harvests, structure = model.habitat, len(model.species), len(model.harvests), rules.structure
    zones, tables, sites = len(habitat.zone_names), structure.tables, len(geometry.classes) + at.RUN
    state = LaneState(
        grid=aligned_zeros((sites, species.bit_length(), PLANE), np.uint64),
        stream=stream,
        clock=BatchClock.zeros(),
        addresses=at.AddressTable.zeros(),
        random_words=aligned_empty(((structure.words_per_bond + 1) * BLOCK,), np.uint32),
        block=aligned_zeros((structure.neighbour_rows.stop,), np.uint32),
        attempts=np.zeros(LANES, np.int64),
        poisson=aligned_empty((1,), PoissonTable.layout)[0],
        due=aligned_zeros(((BLOCK + 1) * PLANE,), np.uint64),
        zones=rules.encoder.zones,
        chunk_runs=_CHUNK_RUNS,
    )
    acceptance = AcceptanceTables(
        rates=np.zeros((zones, tables, LANES)),
        highest=np.zeros((zones, tables)),
        first_tables=rules.first_tables,
        clashes=rules.clashes,
        ends=np.zeros(len(rules.clashes)),
        starts=np.zeros(tables, np.int64),
        widths=np.zeros((zones, tables), np.int64),
        masks=aligned_empty((zones, tables, at.MASK_TABLE_BYTES), np.uint8),
        residuals=aligned_empty((zones, at.RESIDUAL_LEVELS, at.RESIDUAL_ROWS, tables, PLANE), np.uint64),
        shares=np.zeros(LANES, np.uint32),
        share_bytes=np.zeros(LANES, np.uint8),
        share_planes=np.zeros((at.RESIDUAL_ROW_BITS + at.RESIDUAL_LEVELS) * PLANE, np.uint64),
        below=masks_below(),
        row_planes=residual_rows(),
    )
    stocks = Stocks(
        prey=np.array([harvest.state for harvest in model.harvests], np.int64),
        states=np.zeros(harvests, np.int64),
        has_quota=np.array([harvest.has_quota for harvest in structure.harvests], np.bool_),
        has_acted=np.zeros(harvests, np.bool_),
        draws_per_attempt=rules.encoder.draws_per_attempt,
        quota=np.zeros((harvests, LANES)),
        effort=np.zeros((zones, harvests, LANES)),
        effort_bound=np.zeros(harvests),
        base=np.zeros((harvests, LANES), np.int64),
        caught=np.zeros((harvests, LANES), np.int64),
        newly_caught=np.zeros(LANES, np.int32),
        counters=aligned_zeros((harvests, at.STOCK_COUNTER), np.uint64),
        kept=np.zeros((harvests, at.CATCHES), np.uint64),
        squeezes=aligned_empty((zones, harvests, at.SQUEEZE_ROWS, at.SQUEEZE_BOUNDS, PLANE), np.uint64),
        marked=np.zeros((zones, harvests, LANES, at.SQUEEZE_BOUNDS), np.int16),
        rank_planes=squeeze_ranks(),
    )
    fished = geometry.sites[: geometry.fished_sites]
    targets = Targets(
        fished=fished,
        slots=np.zeros(3 * len(fished) // 4, np.uint32),
        sizes=ListSizes.zeros(),
        marks=np.full(sites if harvests else 0, at.MAY_HOLD_PREY, np.uint8),
    )
    counter = GridCounter(
        *_sites_by_class(habitat),
        is_fished=np.array(habitat.fished),
        reacts_with=np.zeros(species + 1, np.int64),
        sliced_counts=aligned_zeros((species * at.COUNTER,), np.uint64),
        counts=np.zeros((len(habitat.fished), species, LANES), np.int32),
    )
    state.poisson.filled_for, state.clock.activity = -1, Activity.UNKNOWN
    state.clock.slack = rules.longest_chain + bool(harvests)
    state.clock.step_attempts = ATTEMPTS_PER_CALL * min(1, _USUAL_TABLES / max(tables, 1))
    acceptance.residuals[:, -1] = 0
    state.due[:PLANE] = ~np.uint64(0)
    memory = Memory(state, acceptance, stocks, targets, counter)
    _fill_addresses(memory, habitat, rules, geometry)
    return memory


def _fill_addresses(memory: Memory, habitat: Habitat, rules: LaneRules, geometry: Geometry) -> None:
    """All but those that the rates and the plan decide."""
    state, acceptance, stocks, targets, _ = memory
    addresses = state.addresses
    arrays = {
        **{name: getattr(state, name) for name in ("grid", "zones", "random_words", "block", "due")},
        "sites": geometry.sites,
        "classes": geometry.classes,
        "masks": acceptance.masks,
        "residuals": acceptance.residuals,
        "stock_counters": stocks.counters,
        "squeezes": stocks.squeezes,
        "marks": targets.marks,
    }
    if len(stocks.prey):
        arrays["fished"] = _fished_bytes(habitat)
    for name, array in arrays.items():
        addresses[name] = address_of(array)
    for name in ("columns", "habitat_sites", "steps", "directions"):
        addresses[name] = getattr(geometry, name)
    addresses.frame_sites, addresses.partners = len(geometry.classes), len(rules.structure.partners)
    addresses.words_per_bond = rules.structure.words_per_bond
    for partner, table in rules.offset_tables.items():
        addresses.offset_tables[partner], addresses.offset_bits[partner] = address_of(table), math.log2(len(table))
    for name, code in counting_code(rules.structure.species).items():
        addresses[name] = code


def counting_code(species: int) -> dict[str, int]:
    """By its field of the `AddressTable`."""
    return {
        "count_runs_code": count_code(species, True),
        "count_sites_code": count_code(species, False),
        "count_catches_code": count_code(1, True),
        "unslice_code": unslice_code(),
    }


@per_habitat
def _sites_by_class(
    habitat: Habitat,
) -> tuple[NDArray[np.uint32], NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The first four fields of a `GridCounter`."""
    size = habitat.classes.size
    runs = np.pad(habitat.classes.ravel(), (0, -size % at.RUN)).reshape(-1, at.RUN)
    is_alike = (runs == runs[:, :1]).all(axis=1)
    mixed = np.flatnonzero(~is_alike.repeat(at.RUN))
    lists, chunks = [], []
    for code in range(1, len(habitat.class_sites) + 1):
        run_starts = at.RUN * np.flatnonzero(is_alike & (runs[:, 0] == code))
        for sites, chunk in (run_starts, at.RUN), (mixed[runs.ravel()[mixed] == code], at.CHUNK):
            lists.append(np.pad(sites.astype(np.uint32), (0, -len(sites) % chunk), constant_values=size))
            chunks.append(len(lists[-1]) // chunk)
    digits = [max(sites.bit_length(), 9) if sites else 0 for sites in habitat.class_sites]
    starts = np.cumsum([0, *map(len, lists)])
    return np.concatenate([*lists, np.zeros(at.RUNS_AHEAD, np.uint32)]), starts, np.array(chunks), np.array(digits)


@per_habitat
def _fished_bytes(habitat: Habitat) -> NDArray[np.uint8]:
    return np.asarray(fished_map(habitat) * np.uint8(255))
