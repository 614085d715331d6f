"""The yardstick: a well-written plain numba loop for the benchmark case, without harvest.

Each attempt takes one site and one neighbour. The generator is inline, and the side is a power of two.
"""

import numpy as np
from numba import njit, uint64

_DOWN, _RIGHT = np.array([(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]).T.copy()
_EMPTY, _PREDATOR = 0, 3
_BIRTH, _CONVERSION = np.array([0, 0.4, 0.33]), np.array([0, 0.1, 0.125])
_PREDATION, _MIGRATION, _DEATH = 0.8, 0.2, 0.01
_ATTEMPT_RATE = _PREDATION + _DEATH


@njit
def _advance(grid, duration, state):
    last = len(grid) - 1
    for _ in range(int(duration * _ATTEMPT_RATE * grid.size)):
        state ^= state >> uint64(12)  # xorshift64*
        state ^= state << uint64(25)
        state ^= state >> uint64(27)
        bits = np.int64(state * uint64(0x2545F4914F6CDD1D))
        row, column = (bits >> 52) & last, (bits >> 40) & last
        actor = grid[row, column]
        if actor == _EMPTY:
            continue
        way = (bits >> 37) & 7
        beside = (row + _DOWN[way]) & last, (column + _RIGHT[way]) & last
        neighbour = grid[beside]
        luck = ((bits >> 5) & 0xFFFFFFFF) * (_ATTEMPT_RATE / 2**32)
        if actor == _PREDATOR:
            if luck >= _PREDATION:
                grid[row, column] = _EMPTY
            elif neighbour == 1 or neighbour == 2:
                grid[beside] = _PREDATOR if luck < _CONVERSION[neighbour] else _EMPTY
        elif neighbour == _EMPTY and luck < _BIRTH[actor] + _MIGRATION:
            grid[beside] = actor
            if luck < _MIGRATION:
                grid[row, column] = _EMPTY


def prepare(side: int, duration: float):
    """A function that runs the case from its start, and returns the grid. Only that function is timed."""
    start = np.random.default_rng(1).choice(4, (side, side), p=[0.3, 0.3, 0.3, 0.1]).astype(np.int8)
    _advance(start.copy(), 0.0, np.uint64(1))

    def run():
        grid = start.copy()
        _advance(grid, float(duration), np.uint64(0x9E3779B97F4A7C15))
        return grid

    return run
