"""Where things lie in memory: what the driver and the circuits must agree on."""

from lattice_kernels.bonds import BOND_ROWS_END, ROW

LANES = 256
PLANE = LANES // 64  # longs
PLANE_BYTES = LANES // 8

# A gate's pool has a byte for each value of luck, and repeats its start so that a plane can be loaded from any.
LUCK_VALUES = 1024
POOL_BYTES = LUCK_VALUES + 2 * PLANE_BYTES
# Its trims are planes, by level and row. Lanes with their own rates use all the rows, and others only the first.
# The last level keeps no lane, and also serves attempts that land on nothing.
TRIM_LEVELS, TRIM_ROW_BITS = 33, 4
TRIM_ROWS = 1 << TRIM_ROW_BITS

# The further rows of a block of attempts. The pool and trim offsets are in bytes, for each end's profile.
POOL_AT, SECOND_POOL_AT, TRIM_AT, SECOND_TRIM_AT, IS_SIMPLE, SLOT, BRACKET_ROW, BLOCK_END = range(
    BOND_ROWS_END, BOND_ROWS_END + 8 * ROW, ROW
)

# Sites are counted in chunks, each of 16 runs of 16, into at most this many binary digits.
RUN, DIGITS = 16, 32
CHUNK = RUN**2
RUNS_AHEAD = 2  # a list of runs is read this far past its end, to prefetch
COUNTER = (DIGITS + RUN) * PLANE  # longs: the digits, lowest first, and room for the carries within a chunk

# A stock is its lane's base plus a live offset with this many bits.
OFFSET_BITS = 6
BRACKET_ROWS = 128  # and one more, which never catches

# Each harvest has a ledger. These are the places in it, in longs.
IS_ACTIVE, DOUBTFUL, SPILLED, OFFSET = range(0, 4 * PLANE, PLANE)
CATCHES = OFFSET + OFFSET_BITS * PLANE  # a plane for each attempt of the block
CATCH_COUNTER = CATCHES + CHUNK * PLANE
LEDGER = CATCH_COUNTER + COUNTER

# The wiring is a table of addresses and settings, through which the circuits find a batch.
(
    ATTEMPT_CODE,
    COUNT_RUNS_CODE,
    COUNT_SITES_CODE,
    COUNT_CATCHES_CODE,
    GRID,
    BLOCK_ROWS,
    POOLS,
    TRIMS,
    DUE,  # for each attempt, the lanes that are still due one
    DUE_STRIDE,  # 0 while all are
    FISHED,  # by site: a byte of ones or zeros
    PROFILES,  # by site
    LEDGERS,
    BRACKETS,
    TARGETS,
    IS_LISTED,
    COUNTED,  # the planes that a count adds up
    COUNTED_SITES,
    COUNTERS,
    WIRING_END,
) = range(20)
