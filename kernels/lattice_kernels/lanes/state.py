"""The arrays of the lanes engine."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import BOND_ROWS_END, KINDS, ROW, Block, Geometry
from lattice_kernels.randomness import Stream
from lattice_kernels.vectors import BIAS, LANES, aligned_zeros

STATES = 4
PAIRS = STATES * STATES  # a pair of states has the code 4 a + b
# What the survey of coupling follows, each by state: sites in the reserve, in the open patch and in both, and
# the lanes whose first site is open and holds the state.
IN_RESERVE, IN_OPEN, IN_BOTH, AT_OPEN_SITE, COUNTS = range(0, 5 * STATES, STATES)
DRIFT_UNIT = 2**20
LEVELS = 33  # of rounding; see `plan.round_limits`

# Attempts between two looks at the stocks. It divides BLOCK. A stock changes by 2 at most in each.
SPAN = 48


class LaneRules(NamedTuple):
    """A model as tables. An outcome is the pair's code XORed with what it becomes."""

    bond_rate: float  # the least rate of attempts that the rules need
    chances: NDArray[np.float64]  # [kind, outcome, pair], per attempt at `bond_rate`
    outcomes: NDArray[np.uint8]  # [outcome, pair]
    reacts_with: NDArray[np.int64]
    harvested: NDArray[np.int64]
    quota: NDArray[np.float64]  # individuals per unit of time; infinite for a constant effort
    effort: NDArray[np.float64]
    draws_per_open_site: float
    holdings: NDArray[np.uint8]  # [harvest, open ends and pair]; see `HOLDINGS`
    drift: NDArray[np.int32]  # flat [kind, open ends, pair, count]: mean change per attempt, in `DRIFT_UNIT`s
    jitter: NDArray[np.float64]  # likewise, the mean squared change
    survey_bonds: int  # how many bonds to sample for the coupling between lanes
    reserve_lines: NDArray[np.uint32]  # line << 4 | which of its four sites are in the patch
    open_lines: NDArray[np.uint32]


# The further rows of a block of attempts.
(
    FIRST_LINE,
    SECOND_LINE,
    FIRST_TURN,
    SECOND_TURN,
    TABLE,  # where the attempt's limits start
    LUCK,  # one byte, four times
    ENDS,  # where its holdings start
    SLOT,  # the index of the target, on which a harvest would act
    PREY_LINE,  # its line
    PREY_BITS,  # its two bits, four times
    OFFSETS,  # random bytes; attempt k gives the lanes the 64 from byte k on
    _ROWS_END,
) = range(BOND_ROWS_END, BOND_ROWS_END + 12 * ROW, ROW)

# Each harvest has a panel of vectors, which the inner loop reads from one address.
# Luck, and all that it is compared with (`limits`, `SURE` and `POSSIBLE`), is held less `BIAS`.
(
    HOLDINGS,  # four tables, by open ends: the pair's part of the stock
    AT_STAKE,  # likewise: -1 if the pair, or any that it can become, has a part
    SPECIES,  # in all four sites of a byte
    BAND_START,  # the lowest luck that belongs to this harvest
    SURE,  # luck this far into the band catches, whatever the stock does before it is next settled
    POSSIBLE,  # luck from here on does not
    GAINED,  # by the stock since it was settled, net of the catch; signed
    TAKEN,  # since then
    DOUBTFUL,  # scratch space
    PANEL,
) = range(0, 10 * LANES, LANES)

# The entries of `LaneState.clock`.
(
    NOW,
    NEXT_SURVEY,
    THINNING,
    ATTEMPT_RATE,
    DRAWS_PER_TARGET,  # attempts between two on one target, on average
    LUCK_PER_RATE,  # how many values of luck stand for a harvest at a rate of 1 per head
    _CLOCK_END,
) = range(7)

# The entries of `LaneState.roster`. There are no slots while every open site is a target.
LISTED, SLOTS = range(2)


class LaneState(NamedTuple):
    grid: NDArray[np.uint8]
    stream: Stream
    clock: NDArray[np.float64]
    limits: NDArray[np.uint8]  # flat [kind, level, outcome, pair]: luck below it gives that outcome or an earlier
    attempts_due: NDArray[np.int32]  # in this step, by lane
    coupling: NDArray[np.float64]  # by count, from the last survey: noise per unit of time, and excess times rate
    block: Block
    scratch: NDArray[np.uint8]
    panels: NDArray[np.uint8]
    stock: NDArray[np.int32]  # [harvest, lane], as last settled
    caught: NDArray[np.int64]  # [harvest, lane]
    targets: NDArray[np.uint32]  # the listed sites, by slot
    roster: NDArray[np.int64]
    unlisted: NDArray[np.bool_]  # by site: open, and without a slot


def new_state(geometry: Geometry, rules: LaneRules, stream: Stream) -> LaneState:
    """An empty lattice at time 0."""
    harvests, frame_sites = len(rules.harvested), len(geometry.zones)
    panels = aligned_zeros((harvests, PANEL), np.uint8)
    panels[:, HOLDINGS : HOLDINGS + LANES] = rules.holdings
    holdings = rules.holdings.reshape(harvests, 4, PAIRS)
    reachable = np.arange(PAIRS) ^ np.where(rules.chances.any(axis=0), rules.outcomes, 0)
    at_stake = (holdings > 0) | holdings[..., reachable].any(axis=2)
    panels[:, AT_STAKE : AT_STAKE + LANES] = 255 * at_stake.reshape(harvests, LANES)
    panels[:, SPECIES : SPECIES + LANES] = 0x55 * rules.harvested[:, None]
    limits = aligned_zeros((KINDS * LEVELS * rules.outcomes.size,), np.uint8)
    limits[:] = BIAS
    clock = np.zeros(_CLOCK_END)
    clock[DRAWS_PER_TARGET] = rules.draws_per_open_site
    return LaneState(
        grid=aligned_zeros(((frame_sites + 7) // 4 * LANES,), np.uint8),  # with one line that stays empty
        stream=stream,
        clock=clock,
        limits=limits,
        attempts_due=np.zeros(LANES, np.int32),
        coupling=np.zeros((2, COUNTS)),
        block=aligned_zeros((_ROWS_END,), np.uint32),
        scratch=aligned_zeros((3 * LANES,), np.uint8),
        panels=panels.ravel(),
        stock=np.zeros((harvests, LANES), np.int32),
        caught=np.zeros((harvests, LANES), np.int64),
        targets=np.zeros(geometry.open_sites // 2 if harvests else 0, np.uint32),
        roster=np.zeros(2, np.int64),
        unlisted=np.zeros(frame_sites if harvests else 0, np.bool_),
    )
