"""The random numbers behind the draws. Each depends only on the seed, stream, replica, entry, call and period.

Replicas and periods are cut into tiles of a fixed size, and each tile has a generator of its own. So any replica can
be run alone, in any batch or from any period, and models that share an entry's name see the same luck in it.
"""

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Changing either changes what every seed gives.
TILE_REPLICAS = 256
TILE_PERIODS = 64


class Noise(NamedTuple):
    """The standard random numbers for one call in one entry. `method` is that of numpy's Generator."""

    setting: str
    call: int
    method: str

    def draw(self, seed: int, stream: tuple[int, ...], replicas: range, tile: int, periods: int) -> NDArray[np.float64]:
        """The numbers by period and replica, for the first `periods` periods of that `tile`."""
        name = int.from_bytes(hashlib.sha256(self.setting.encode()).digest()[:16])
        blocks = range(replicas.start // TILE_REPLICAS, -(-replicas.stop // TILE_REPLICAS))
        parts = []
        for block in blocks:
            sequence = np.random.SeedSequence(seed, spawn_key=(*stream, name, self.call, block, tile))
            generator = np.random.Generator(np.random.SFC64(sequence))
            parts.append(getattr(generator, self.method)((periods, TILE_REPLICAS)))
        numbers: NDArray[np.float64] = parts[0] if len(parts) == 1 else np.hstack(parts)
        first = replicas.start % TILE_REPLICAS
        return numbers[:, first : first + len(replicas)]
