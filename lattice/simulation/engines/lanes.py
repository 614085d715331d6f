"""The lanes engine, from the model's side."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OPEN, RESERVE
from lattice.simulation.engines.encoding import encode_events, encode_geometry, start_edges
from lattice.simulation.engines.protocol import SITES_PER_PAUSE
from lattice_kernels.bonds import BLOCK, KINDS
from lattice_kernels.lanes import grid
from lattice_kernels.lanes.advance import advance
from lattice_kernels.lanes.state import DRIFT_UNIT, NOW, PAIRS, STATES, LaneRules, new_state
from lattice_kernels.randomness import draws_per_hit, new_stream
from lattice_kernels.timing import Records
from lattice_kernels.vectors import LANES


class LanesEngine:
    width = LANES

    def __init__(self, model: LatticeModel) -> None:
        self.model = model
        events = encode_events(model, STATES)
        self.geometry = geometry = encode_geometry(model.habitat, len(events.harvested) > 0)
        chances = events.chances.reshape(KINDS, PAIRS, PAIRS)
        # For each pair, its possible results come first. The kernel always reads three.
        possible = chances.any(axis=0)
        rows = max(int(possible.sum(axis=1).max()), 3)
        results, pairs = np.argsort(~possible, axis=1, kind="stable")[:, :rows].T, np.arange(PAIRS)
        holdings, change, at_open_site = _count_tables()
        per_case = chances[:, None, :, None, :]
        # A start map may hold one infected animal, so its survey must see nearly every bond.
        survey = geometry.habitat_sites // 64 if model.start_map is None else 2 * geometry.habitat_sites
        self.rules = LaneRules(
            bond_rate=events.bond_rate,
            chances=np.ascontiguousarray(chances[:, pairs, results]),
            outcomes=np.ascontiguousarray(results ^ pairs, np.uint8),
            reacts_with=events.reacts_with,
            harvested=events.harvested,
            quota=events.quota,
            effort=events.effort,
            draws_per_open_site=draws_per_hit(geometry.open_sites),
            holdings=np.ascontiguousarray(holdings[events.harvested]),
            drift=(((per_case @ change)[..., 0, :] + at_open_site) * DRIFT_UNIT).astype(np.int32).ravel(),
            jitter=(per_case @ change**2).ravel(),
            survey_bonds=max(survey // BLOCK, 4) * BLOCK,
            reserve_lines=grid.list_lines(geometry.zones == RESERVE),
            open_lines=grid.list_lines(geometry.zones == OPEN),
        )

    def batch(self, rng: np.random.Generator) -> "LanesBatch":
        return LanesBatch(self, rng)


class LanesBatch:
    def __init__(self, engine: LanesEngine, rng: np.random.Generator) -> None:
        self.engine, self.rng = engine, rng
        self.state = new_state(engine.geometry, engine.rules, new_stream(rng))

    @property
    def now(self) -> float:
        return float(self.state.clock[NOW])

    def populate(self) -> Iterator[None]:
        model, zones = self.engine.model, self.engine.geometry.zones
        edges = np.full(STATES - 1, 2**32)
        edges[: len(model.species)] = np.rint(start_edges(model) * 2**32)
        for start in range(0, len(zones), SITES_PER_PAUSE):
            piece = slice(start, start + SITES_PER_PAUSE)
            lines = self.state.grid[piece.start // 4 * LANES : piece.stop // 4 * LANES]
            if model.start_map is None:
                grid.scatter(lines, zones[piece], edges, self.state.stream)
            else:
                grid.write_states(lines, model.start_map.ravel()[piece])
            yield

    def advance(self, records: Records, reached: int) -> int:
        return advance(self.engine.geometry, self.engine.rules, self.state, self.rng, records, reached)

    def states(self, replicas: int) -> NDArray[np.uint8]:
        return grid.read_states(self.state.grid, replicas, len(self.engine.geometry.zones))


@cache
def _count_tables() -> tuple[NDArray[np.uint8], NDArray[np.float64], NDArray[np.float64]]:
    """How a pair bears on the counts that the kernel follows, for each way that its ends can lie in the patches.

    Returns the open sites that it holds, [state, ends and pair]; the change when it turns into another,
    [ends, pair, result, count]; and its first site where that is open, [ends, pair, count].
    """
    first, second = (np.eye(STATES)[states] for states in np.divmod(np.arange(PAIRS), STATES))
    first_open = np.array([first * (ends // 2) for ends in range(4)])
    in_open = first_open + [second * (ends % 2) for ends in range(4)]
    in_both, nothing = np.broadcast_to(first + second, in_open.shape), np.zeros_like(in_open)
    counts = np.concatenate([in_both - in_open, in_open, in_both, nothing], axis=2)
    return (
        in_open.reshape(-1, STATES).T.astype(np.uint8),
        counts[:, None] - counts[:, :, None],
        np.concatenate([nothing, nothing, nothing, first_open], axis=2),
    )
