"""The scalar engine, from the model's side."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.simulation.engines.encoding import encode_events, encode_geometry, start_edges
from lattice.simulation.engines.protocol import SITES_PER_PAUSE
from lattice_kernels import scalar
from lattice_kernels.bonds import BOND_ROWS_END, KINDS
from lattice_kernels.randomness import new_stream
from lattice_kernels.timing import Records
from lattice_kernels.vectors import LANES, aligned_zeros


class ScalarEngine:
    width = 1

    def __init__(self, model: LatticeModel) -> None:
        self.model, self.start_edges = model, start_edges(model)
        events = encode_events(model, len(model.species) + 1)
        self.geometry = encode_geometry(model.habitat, len(events.harvested) > 0)
        most_caught = np.minimum(events.quota, events.effort * self.geometry.open_sites)
        shares = np.ceil(scalar.SHARES * most_caught / (events.bond_rate + most_caught.sum())).astype(np.int64)
        alias, tie_breaks = _alias_tables(events.chances)
        self.rules = scalar.ScalarRules(
            attempt_rate=events.bond_rate / (1 - int(shares.sum()) / scalar.SHARES),
            alias=alias,
            tie_breaks=tie_breaks,
            reacts_with=events.reacts_with,
            harvested=events.harvested,
            quota=events.quota,
            effort=events.effort,
            shares=shares,
        )

    def batch(self, rng: np.random.Generator) -> "ScalarBatch":
        return ScalarBatch(self, rng)


class ScalarBatch:
    def __init__(self, engine: ScalarEngine, rng: np.random.Generator) -> None:
        self.engine, self.rng = engine, rng
        sites = len(engine.geometry.zones)
        self.state = scalar.ScalarState(
            grid=aligned_zeros((sites + -sites % LANES,), np.uint8),
            counts=np.zeros(scalar.CODES, np.int64),
            caught=np.zeros(16, np.int64),
            stream=new_stream(rng),
            now=np.zeros(1),
            block=aligned_zeros((BOND_ROWS_END,), np.uint32),
        )

    @property
    def now(self) -> float:
        return float(self.state.now[0])

    def populate(self) -> Iterator[None]:
        model, zones = self.engine.model, self.engine.geometry.zones
        for start in range(0, len(zones), SITES_PER_PAUSE):
            piece = slice(start, min(start + SITES_PER_PAUSE, len(zones)))
            if model.start_map is None:
                uniform = self.rng.random(piece.stop - start)
                states = sum((uniform >= edge).view(np.uint8) for edge in self.engine.start_edges) * (zones[piece] != 0)
            else:
                states = model.start_map.ravel()[piece]
            self.state.grid[piece] = zones[piece] << 4 | states
            yield

    def advance(self, records: Records, reached: int) -> int:
        return scalar.advance(self.engine.geometry, self.engine.rules, self.state, self.rng, records, reached)

    def states(self, replicas: int) -> NDArray[np.uint8]:
        return self.state.grid[None, : len(self.engine.geometry.zones)] & np.uint8(15)


def _alias_tables(chances: NDArray[np.float64]) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Walker's alias tables, which choose among any number of outcomes with one comparison."""
    most_outcomes = int(np.count_nonzero(chances, axis=(3, 4)).max())
    columns = 1 << most_outcomes.bit_length()  # with room for "no change"
    unit = 2**scalar.THRESHOLD_BITS
    thresholds = np.zeros((columns, KINDS, 16, 16), np.int64)
    flips = np.zeros(thresholds.shape, np.uint32)  # the XOR of each state with what it becomes
    for kind, a, b in np.argwhere(chances.any(axis=(3, 4))).tolist():
        results = np.argwhere(chances[kind, a, b]).tolist()
        weights = [(int(chances[kind, a, b, c, d] * columns * unit), a ^ c | (b ^ d) << 8) for c, d in results]
        weights.append((max(columns * unit - sum(weight for weight, _ in weights), 0), 0))
        weights += [(0, 0)] * (columns - len(weights))
        for column in range(columns):
            # The lightest outcome fits in a column, and the heaviest can always fill the rest of it.
            weights.sort()
            weight, below = weights.pop(0)
            spare, above = weights.pop() if weights else (0, below)
            weights.append((spare - (unit - weight), above))
            thresholds[column, kind, a, b] = min(max(weight, 0), unit)
            flips[column, kind, a, b] = above | below << 16
    # Repeated for each zone, so that the kernel can use whole bytes.
    zones, codes = (scalar.CODES // 16,) * 2, np.arange(scalar.CODES, dtype=np.uint32)
    top, rest = (np.tile(part.astype(np.uint32), zones) for part in np.divmod(thresholds, 2**scalar.TIE_BITS))
    new_bytes = np.tile(flips, zones) ^ (codes[:, None] | codes << 8) * 0x10001
    return np.stack([top, new_bytes], axis=-1).ravel(), rest.ravel()
