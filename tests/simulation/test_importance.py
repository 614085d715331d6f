"""The guide that is learned from the moves of a chain whose committor is known."""

import numpy as np

from lattice.simulation.importance import Learner, levels_of

SITES, ODDS = 12, 1000


def learned(lowest):
    """From a walk that steps up `ODDS` times as often as down, was seen down to the count `lowest`, and has no gaps."""
    counts = np.arange(lowest + 1, SITES)
    cells = (SITES + 2) * np.arange(SITES + 1)
    down = cells[counts], cells[counts - 1], np.full(len(counts), 10**6)
    up = cells[counts], cells[counts + 1], np.full(len(counts), 10**6 * ODDS)
    distribution = float(ODDS) ** np.arange(-SITES, 1) * (np.arange(SITES + 1) > 0)
    occupancy = np.bincount(cells, distribution / distribution.sum())
    learner = Learner(SITES)
    moves = np.hstack([down, up])
    learner.learn([{"moves": moves, "occupancy": occupancy, "distribution": occupancy[cells], "interval": 0.1}])
    return learner.guide


def test_importance_follows_the_gamblers_ruin_to_the_smallest_chances():
    guide = learned(0)
    by_count = guide.log_importance.reshape(SITES + 1, -1).diagonal()
    assert guide.is_learned
    np.testing.assert_allclose(np.diff(by_count[:-1]), -np.log(ODDS), atol=0.05)
    assert by_count[-1] == 0


def test_an_unseen_cell_is_as_important_as_one_with_more_reach():
    table = learned(0).log_importance.reshape(SITES + 1, -1)
    assert table[5, 4] == table[5, 5] > table[5, 6] == table[6, 6]


def test_nothing_is_learned_before_an_extinction():
    assert not learned(2).is_learned


def test_levels_skip_none_and_stay_few():
    levels = levels_of(10**6)
    assert levels[:17].tolist() == list(range(17))
    assert set(np.diff(levels)) == {0, 1}
    assert levels[-1] < 400
