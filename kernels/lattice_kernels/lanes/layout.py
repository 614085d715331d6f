"""Where things lie in memory: what the driver and the circuits must agree on."""

from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from lattice_kernels.bonds import BLOCK
from lattice_kernels.structs import Struct

LANES = 256
PLANE = LANES // 64  # longs
PLANE_BYTES = LANES // 8

# A table of acceptance masks has a byte for each variate, and repeats its start so that a plane can be loaded from any.
VARIATES = 1024
MASK_TABLE_BYTES = VARIATES + 2 * PLANE_BYTES
# Residual masks are planes, by level and row. Lanes with their own rates use all the rows, and others only the first.
# The last level keeps no lane, and serves attempts that land on nothing.
RESIDUAL_LEVELS, RESIDUAL_ROW_BITS = 33, 4
RESIDUAL_ROWS = 1 << RESIDUAL_ROW_BITS

# A block of attempts is one array of words, with a row for each thing that is drawn.
MOST_AHEAD = 32  # attempts between the request for a cache line and its use
ROW = BLOCK + MOST_AHEAD
IS_SIMPLE = 0  # whether the acceptance masks alone decide the attempt
DUE_AT = ROW  # in bytes: the plane of the lanes that are still due it
SQUEEZE_AT = 2 * ROW  # in bytes: its row of the squeeze
DIGIT_AT = 3 * ROW  # in bytes: the digit of the stock counter that interpolates in the squeeze
# Then come five rows for each site of an attempt: the first, the target, its partners, and the neighbours it counts.
SITE = 0  # for the target, its slot; for a partner off the habitat, the first site; for such a neighbour, a blank one
IS_PRESENT = ROW  # all ones; or zeros off the habitat, and for the target of an attempt that has none
MASK_AT = 2 * ROW  # in bytes: the acceptance masks for the site's zone
RESIDUAL_AT = 3 * ROW  # the same, for residual masks
PLACE = 4 * ROW  # where the site lies in the grid; see `Structure.place_unit`
SITE_ROWS = 5 * ROW
FIRST, TARGET, PARTNERS = range(4 * ROW, 4 * ROW + 3 * SITE_ROWS, SITE_ROWS)

MOST_PARTNERS = 30
MOST_WRITTEN = MOST_PARTNERS + 2  # sites, by one attempt

# Sites are counted in chunks, each of 16 runs of 16, into at most this many binary digits.
RUN, DIGITS = 16, 32
CHUNK = RUN**2
RUNS_AHEAD = 2  # a list of runs is read this far past its end, to prefetch
COUNTER = (DIGITS + RUN) * PLANE  # longs: the digits, lowest first, and room for the carries within a chunk

# A stock is its lane's base plus a live offset with this many bits.
OFFSET_BITS = 6
SQUEEZE_ROWS = 256
SQUEEZE_BOUNDS = 3  # planes in a row: the lanes that are sure to catch, those up to the tangent, and those that might

# The parts of a harvest's stock counter, in longs from its start.
IS_ACTIVE = 0
UNDECIDED = PLANE  # the lanes whose catch the last attempt left open
WRAPPED = 2 * PLANE  # the lanes whose offset it took past either end. Clear between attempts, it serves as digit -1.
OFFSET = 3 * PLANE
CATCHES = OFFSET + OFFSET_BITS * PLANE  # a plane for each attempt of the block
CATCH_DIGITS = 23  # enough for one step
CATCH_COUNTER = CATCHES + CHUNK * PLANE
STOCK_COUNTER = CATCH_COUNTER + COUNTER

# The marks of a site, while there is a list of targets.
MAY_HOLD_PREY, IS_FISHED = 1, 2  # the first is clear only on a fished site that is not listed


class Targeting(IntEnum):
    """Which site an attempt tries the harvests on; see `harvest`."""

    FIRST_SITE = 0
    ANY_FISHED = 1
    LISTED = 2


class AddressTable(Struct):
    """How a circuit finds the arrays of a batch and their sizes, and the driver its circuits."""

    draw_code: int
    attempt_codes: Annotated[NDArray[np.int64], len(Targeting)]
    count_runs_code: int
    count_sites_code: int
    count_catches_code: int
    unslice_code: int

    grid: int
    columns: int
    frame_sites: int
    habitat_sites: int
    sites: int  # those of the habitat, if it has a mask
    classes: int  # by site; 0 off the habitat
    zones: int  # by site
    steps: int  # see `bonds.Geometry`
    directions: int
    partners: int  # how many an attempt has
    offset_tables: Annotated[NDArray[np.int64], MOST_PARTNERS]  # by partner, if it is drawn from a range
    offset_bits: Annotated[NDArray[np.int64], MOST_PARTNERS]  # the logarithm of that table's length

    random_words: int
    words_per_bond: int  # an attempt takes one more if it draws a target
    block: int
    masks: int
    rotation: int  # of the intervals in them
    residuals: int
    full_levels: int  # the levels of residual masks that a simple attempt may have
    last_residual_row: int
    due: int  # a plane of all lanes, and then those of the attempts that only some are due

    fished: int  # by site: a byte of ones or zeros
    targets: int  # the sites by slot
    targeting: int  # a `Targeting`
    slots: int
    drawn_slots: int  # an attempt draws one of so many, and has no target if that is past the `slots`
    bond_share: float  # of the attempts, as the masks were filled
    marks: int  # by site
    stock_counters: int
    squeezes: int

    counted: int  # the planes that a count adds up
    counted_sites: int
    counters: int  # where it leaves their sums
