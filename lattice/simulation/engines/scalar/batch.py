"""One replica, and the choice of its method as the lattice fills or empties."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates, blank_rates, constant_rates
from lattice.simulation.engines.protocol import Arrays, new_records
from lattice.simulation.engines.scalar.grids import GridMaker, index_classes
from lattice.simulation.engines.scalar.lists import ListEncoder
from lattice.simulation.engines.scalar.tables import TableEncoder, time_at_quota
from lattice_kernels.randomness import STREAM_WORDS
from lattice_kernels.scalar.advance import ScalarRules, ScalarState, advance
from lattice_kernels.scalar.alias import CODES, FISHED
from lattice_kernels.scalar.lists import ListRules, advance_list
from lattice_kernels.scalar.packed import MOST_SPECIES, PACKED_ROWS_END, PackedGrid, attempt_packed, pack, unpack
from lattice_kernels.scalar.sites import LISTED, SITES_PER_MARK, STATE, SiteList, start_sparse
from lattice_kernels.timing import Records
from lattice_kernels.vectors import aligned_zeros

# A listed site can cost as much as a dozen under the tables. The gap between these shares of the habitat keeps a
# replica from changing its method back and forth.
START_LISTING, STOP_LISTING = 1 / 24, 1 / 12
FEWEST_SITES_TO_LIST = 1024  # on a smaller lattice, changing method costs more than it saves
FEWEST_SITES_TO_PACK = 2**22  # a smaller grid of bytes is as quick
_MOST_PACKED_ATTEMPTS = 2**24  # in one call; about a tenth of a second

_NO_GRID = np.zeros(0, np.uint8)
_NO_BLOCK = np.zeros(0, np.uint32)
_SAVED = ("grid", "stocks", "counts", "caught", "stream", "now")


class RatesInForce:
    """One set of rates, in the forms that the two methods need. Each is made when it is first wanted."""

    def __init__(self, engine: "ScalarEngine", rates: Rates) -> None:
        self.rates, self._table_encoder, self._list_encoder = rates, engine.table_encoder, engine.list_encoder
        self._tables: ScalarRules | None = None
        self._listed: dict[tuple[int, tuple[bool, ...]], int] = {}
        self._lists: dict[int, ListRules] = {}

    def tables(self) -> ScalarRules:
        if self._tables is None:
            self._tables = self._table_encoder.encode(self.rates)
        return self._tables

    def listed_states(self, totals: list[int]) -> int:
        if (key := (totals.index(max(totals)), tuple(map(bool, totals)))) not in self._listed:
            self._listed[key] = self._list_encoder.listed_states(self.rates, totals)
        return self._listed[key]

    def list_rules(self, states: int) -> ListRules:
        if states not in self._lists:
            self._lists[states] = self._list_encoder.encode(states, self.rates)
        return self._lists[states]


class ScalarEngine:
    width = 1

    def __init__(self, model: LatticeModel) -> None:
        self.model, self.grids, self.by_class = model, GridMaker(model), index_classes(model.habitat)
        self.table_encoder, self.list_encoder = TableEncoder(model), ListEncoder(model)
        self.geometry, self.has_tables = self.table_encoder.geometry, self.table_encoder.is_usable
        self.may_list = not self.has_tables or model.habitat.sites >= FEWEST_SITES_TO_LIST
        self.may_pack = model.habitat.classes.size >= FEWEST_SITES_TO_PACK and len(model.species) <= MOST_SPECIES
        self._latest = self.idle = RatesInForce(self, blank_rates(model, 1))
        self.first_listed, share = listed_at_start(model) if self.may_list else (0, 1.0)
        self.starts_busy = self.has_tables and share >= START_LISTING
        if not self.starts_busy:
            self.compile_lists()

    def batch(self, rng: np.random.Generator) -> "ScalarBatch":
        return ScalarBatch(self, rng)

    def in_force(self, rates: Rates) -> RatesInForce:
        """Replicas that follow each other mostly have the same rates."""
        latest = self._latest
        if rates is not latest.rates and not all(map(np.array_equal, rates, latest.rates)):
            self._latest = latest = RatesInForce(self, rates)
        latest.rates = rates  # so that the next comparison is quick
        return latest

    def compile_lists(self) -> None:
        """Now, rather than in mid-run. It is not done for a model that starts busy, which may never need it."""
        state, listed = self.batch(np.random.default_rng(0)).state, self.grids.new_list()
        rules, records = self.idle.list_rules(0), new_records(self.model, np.zeros(1), 1)
        start_sparse(_NO_GRID, listed, state.counts, 0, np.zeros(0, np.int64), _NO_GRID)
        advance_list(self.list_encoder.frame, rules, state, listed, records, 0, 0.0, 0)


@lru_cache(1)  # the choice of an engine asks too
def listed_at_start(model: LatticeModel) -> tuple[int, float]:
    """A bit for each state that must be listed at the expected start, and their share of the habitat."""
    shares = [max(1 - sum(model.initial), 0), *model.initial]
    totals = [math.ceil(share * model.habitat.sites) for share in shares]
    states = ListEncoder(model).listed_states(constant_rates(model), totals)
    return states, sum(share for state, share in enumerate(shares) if states >> state & 1)


class ScalarBatch:
    _list: SiteList | None = None
    _packed: PackedGrid | None = None  # while there is one, it holds the states, and the grid of bytes is stale
    _background: int | None = None  # of a grid from a sparse start, which is given back for the next replica

    def __init__(self, engine: ScalarEngine, rng: np.random.Generator) -> None:
        self.engine, self.model, self.rng, self._in_force = engine, engine.model, rng, engine.idle
        self.state = ScalarState(
            grid=_NO_GRID,
            stocks=np.zeros(CODES, np.int64),
            counts=np.zeros((len(engine.by_class.is_fished), len(engine.model.species), 1), np.int32),
            caught=np.zeros(FISHED, np.int64),
            stream=rng.bit_generator.random_raw(STREAM_WORDS),  # aligning it would cost more than it saves
            now=np.zeros(1),
            block=_NO_BLOCK,
        )
        self._is_listing = self._is_counted = False

    def __del__(self) -> None:
        if self._background is not None and self._list is not None:
            self.engine.grids.keep(self._background, self.state.grid, self._list)

    @property
    def now(self) -> float:
        return float(self.state.now[0])

    @property
    def attempt_rate(self) -> float:
        """About the most attempts that the present rates can need in a unit of time."""
        if self.engine.has_tables:
            return self._in_force.tables().attempt_rate
        rules = self._in_force.list_rules(self._in_force.listed_states(self._totals()))
        catches = np.minimum(rules.quota, rules.highest_effort * self.model.habitat.sites).sum()
        return max(rules.attempt_rate * self.model.habitat.sites + float(catches), 1e-200)

    def populate(self, initial: NDArray[np.float64]) -> Iterator[None]:
        engine, grids = self.engine, self.engine.grids
        if not engine.may_list or (start := grids.sparse_start(initial, self.rng)) is None:
            self.state = self.state._replace(grid=grids.new_grid())
            yield from grids.fill(self.state.grid, initial, self.rng)
            return
        grid, self._list = grids.reusable_grid(start.background)
        self.state, self._background = self.state._replace(grid=grid), start.background
        # Most likely the first rates will ask for this list, which can be made as the sites are placed.
        states = 0 if engine.first_listed >> start.background & 1 else engine.first_listed
        self._list.status[:] = 0, states
        self._is_listing = self._is_counted = True
        if start.background:
            self.state.counts[:, start.background - 1, 0] = self.model.habitat.class_sites
        start_sparse(grid, self._list, self.state.counts, *start)

    def set_rates(self, rates: Rates) -> None:
        self._in_force = self.engine.in_force(rates)

    def advance(self, records: Records, reached: int, until: float) -> int:
        engine, sites = self.engine, self.model.habitat.sites
        if engine.may_list and (self._is_listing or self.now or not engine.starts_busy):  # a count would say the same
            totals = self._totals()
            states = self._in_force.listed_states(totals)
            listed = sum(total for state, total in enumerate(totals) if states >> state & 1)
            longest = int(STOP_LISTING * sites) if engine.has_tables else sites
            if listed <= (longest if self._is_listing or not engine.has_tables else START_LISTING * sites):
                self._stop_packing()
                site_list, rules = self._list_sites(states), self._in_force.list_rules(states)
                room = longest + longest // 4  # for sites that have left the listed states, but not yet the list
                frame = engine.list_encoder.frame
                return advance_list(frame, rules, self.state, site_list, records, reached, float(until), room)
            self._stop_listing()
        tables = self._in_force.tables()
        if engine.may_pack and self._finds_animals_quickly(tables):
            return self._advance_packed(tables, records, reached, until)
        self._stop_packing()
        return self._advance_by_tables(tables, records, reached, until)

    def counts(self) -> NDArray[np.int32]:
        if not self._is_counted and self.engine.has_tables:
            self._advance_by_tables(self._in_force.tables(), new_records(self.model, np.array([math.inf]), 1), 0, 0)
        elif not self._is_counted:
            self.engine.grids.recount(self.state.grid, self.state.counts)
        self._is_counted = True
        return self.state.counts

    def states(self, replicas: range) -> NDArray[np.uint8]:
        self._update_grid()
        return self.state.grid[None, : self.model.habitat.classes.size] & np.uint8(STATE)

    def save(self) -> Arrays:
        self._update_grid()
        saved = {name: getattr(self.state, name) for name in _SAVED}
        if self._is_listing and self._list is not None:
            length, states = self._list.status.tolist()
            saved |= {"listed_sites": self._list.sites[:length], "listed_states": np.array(states)}
        return saved

    def restore(self, saved: Arrays, rates: Rates) -> None:
        self.state = self.state._replace(grid=self.engine.grids.new_grid())
        for name in _SAVED:
            getattr(self.state, name)[...] = saved[name]
        if "listed_sites" in saved:
            self._list, length = self.engine.grids.new_list(), len(saved["listed_sites"])
            self._list.sites[:length] = saved["listed_sites"]
            self._list.status[:] = length, saved["listed_states"]
            self.state.grid[:] &= LISTED | FISHED | STATE  # release 0.3 set one more bit
            self._is_listing = self._is_counted = True
        self.set_rates(rates)

    def _totals(self) -> list[int]:
        """Sites by state."""
        species = list(map(sum, self.counts().T.tolist()[0]))
        return [self.model.habitat.sites - sum(species), *species]

    def _advance_by_tables(self, tables: ScalarRules, records: Records, reached: int, until: float) -> int:
        self._need_block()
        engine, self._is_counted = self.engine, True
        return advance(engine.geometry, tables, self.state, engine.by_class, self.rng, records, reached, float(until))

    def _stocks(self, tables: ScalarRules) -> NDArray[np.int64]:
        """By harvest."""
        return np.asarray(self.counts()[self.engine.by_class.is_fished].sum(axis=0)[tables.harvested - 1, 0])

    def _finds_animals_quickly(self, tables: ScalarRules) -> bool:
        """On a packed grid, where each catch tries sites until it finds one."""
        mortality = np.minimum(tables.most_caught / np.maximum(self._stocks(tables), 1), tables.highest_effort)
        return bool(len(self.state.grid) * mortality.sum() <= tables.attempt_rate)

    def _advance_packed(self, tables: ScalarRules, records: Records, reached: int, until: float) -> int:
        self._need_block()
        engine, state, frame, stop = self.engine, self.state, len(self.state.grid), min(until, records.times[reached])
        if self._packed is None:
            self._packed = engine.grids.new_packed()
            pack(state.grid, self._packed.states)
        if (wanted := stop - self.now) > 0:
            span = min(wanted, max(_MOST_PACKED_ATTEMPTS, frame // 4) / tables.attempt_rate)
            assured = time_at_quota(tables, self._stocks(tables), self.model.habitat.sites)
            # Counting the grid now and then is cheaper than following the stocks, unless it must be very often.
            follows = assured < min(span, frame / 32 / tables.attempt_rate)
            span = span if follows else min(span, assured)
            attempts = int(self.rng.poisson(tables.attempt_rate * span))
            moved = attempt_packed(engine.geometry, tables, state, engine.by_class, self._packed, attempts, follows)
            state.now[0] = min(self.now + span, stop) if moved and span < wanted else stop
        if self.now < records.times[reached]:
            return reached
        records.counts[reached] = state.counts
        records.caught[reached, :, 0] = state.caught[1 : len(self.model.species) + 1]
        return reached + 1

    def _update_grid(self) -> None:
        if self._packed is not None:
            unpack(self._packed.states, self.state.grid)

    def _stop_packing(self) -> None:
        self._update_grid()
        self._packed = None

    def _need_block(self) -> None:
        if self.state.block is _NO_BLOCK:
            self.state = self.state._replace(block=aligned_zeros((PACKED_ROWS_END,), np.uint32))

    def _list_sites(self, states: int) -> SiteList:
        """The list, made anew if it is not of these `states`. It is then in order, however its sites were found."""
        listed = self._list = self._list or self.engine.grids.new_list()
        length, former = listed.status.tolist()
        if self._is_listing and states == former:
            return listed
        grid, is_listed = self.state.grid, _byte_is_listed(states)
        if length:
            grid[listed.sites[:length]] ^= LISTED
        if self._background is None or states >> self._background & 1:
            listed.marks.fill(1)
        if listed.marks.all():
            sites = np.flatnonzero(is_listed[grid] & (listed.classes > 0))
        else:
            sites = (np.flatnonzero(listed.marks)[:, None] * SITES_PER_MARK + np.arange(SITES_PER_MARK)).ravel()
            sites = sites[sites < len(grid)]
            sites = sites[is_listed[grid[sites]] & (listed.classes[sites] > 0)]
        grid[sites] |= LISTED
        listed.sites[: len(sites)] = sites
        listed.status[:], self._is_listing = (len(sites), states), True
        return listed

    def _stop_listing(self) -> None:
        if self._is_listing and self._list is not None:
            np.bitwise_and(self.state.grid, FISHED | STATE, out=self.state.grid)
            self._list.marks.fill(1)
            self._list.status.fill(0)
            self._is_listing = False


@lru_cache(64)
def _byte_is_listed(states: int) -> NDArray[np.bool_]:
    return np.asarray(states >> (np.arange(256) & STATE) & 1, bool)
