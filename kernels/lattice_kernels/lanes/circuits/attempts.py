"""The circuit of an attempt: the rules on one bond, and each harvest on one target."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from lattice_kernels import bonds
from lattice_kernels.channels import ANY, Channel
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import Function, Value, equals
from lattice_kernels.lanes.layout import PLANE_BYTES, POOL_BYTES


class Structure(NamedTuple):
    """All that a circuit depends on."""

    species: int
    gates: int
    channels: tuple[Channel, ...]
    harvested: tuple[int, ...]  # states; empty for a run in which nothing can be caught
    has_edges: bool
    has_profiles: bool

    @property
    def planes(self) -> int:
        return self.species.bit_length()


class _Attempt(NamedTuple):
    """What the parts of the circuit share."""

    drawn: Callable[..., Value]  # the address of the attempt's entry in a row of the block
    due: Value
    pool: Value
    sites: list[Value]
    before: list[list[Value]]  # by end and plane
    after: list[list[Value]]


def emit_attempts(module: Any, structure: Structure) -> None:
    """`attempt(wiring, start, end)` makes those attempts of the block.

    It returns `end`, or the number of an attempt that it has made but that needs the driver's attention.
    """
    f, size = Function(module, "attempt"), structure.planes * PLANE_BYTES
    start, end = f.arguments
    grid, block, pools, trims = map(f.wired, (at.GRID, at.BLOCK_ROWS, at.POOLS, at.TRIMS))
    with f.loop(start, end) as k:

        def drawn(row: int, ahead: int = 0) -> Value:
            return block + k * 4 + 4 * (row + ahead)

        coming = [drawn(row, bonds.AHEAD).integer(4) for row in (bonds.FIRST, bonds.SECOND)]
        if structure.harvested:
            coming.append(_target(f, drawn(at.SLOT, bonds.AHEAD)))
            (f.wired(at.FISHED) + coming[0]).prefetch()
        for site in coming:
            for line in range(0, size, 64):
                (grid + site * size + line).prefetch()

        sites = [drawn(row).integer(4) for row in (bonds.FIRST, bonds.SECOND)]
        due = (f.wired(at.DUE) + k * f.wired(at.DUE_STRIDE)).plane()
        luck = [(pools + drawn(at.POOL_AT).integer(4), trims + drawn(at.TRIM_AT).integer(4))] * 2
        before = [(grid + site * size).planes(structure.planes) for site in sites]
        paired = drawn(bonds.LANDING).repeated(4) if structure.has_edges else None
        react = partial(_flips, f, structure, before, paired)
        if structure.has_profiles:
            # Most bonds lie within one profile, and then load each gate once for both ends.
            second = pools + drawn(at.SECOND_POOL_AT).integer(4), trims + drawn(at.SECOND_TRIM_AT).integer(4)
            flips = f.choose(luck[0][0] ^ second[0], partial(react, [luck[0], second]), partial(react, luck))
        else:
            flips = react(luck)
        changed = [plane ^ (flip & due) for plane, flip in zip(before[0] + before[1], flips, strict=True)]
        after = [changed[: structure.planes], changed[structure.planes :]]
        for site, planes in zip(sites, after, strict=True):
            (grid + site * size).store(*planes)

        attempt, alarm = _Attempt(drawn, due, luck[0][0], sites, before, after), f.no_lanes
        for which in range(len(structure.harvested)):
            is_active = (f.wired(at.LEDGERS) + 8 * (which * at.LEDGER + at.IS_ACTIVE)).integer(8)
            harvest = partial(_harvest, f, structure, attempt, which, k)
            alarm |= f.choose(is_active, harvest, lambda: [f.no_lanes])[0]
        f.return_if_any(alarm, k)
    f.end(end)


def _flips(
    f: Function,
    structure: Structure,
    before: Sequence[Sequence[Value]],
    paired: Value | None,
    luck: Sequence[tuple[Value, Value]],
) -> list[Value]:
    """For each plane of the first site and then the second, the lanes in which some channel flips it."""
    planes = structure.planes

    @cache
    def holds(end: int, state: int) -> Value:
        lanes = equals(before[end], state)
        return lanes & paired if end and paired else lanes

    @cache
    def is_open(gate: int, end: int) -> Value:
        pool, trim = luck[end]
        return (pool + gate * POOL_BYTES).plane() & (trim + gate * PLANE_BYTES).plane()

    flips = [f.no_lanes] * (2 * planes)
    for gate, end, first, second, new_first, new_second in structure.channels:
        applies = holds(1, second) if first == ANY else holds(0, first)
        if ANY not in (first, second):
            applies &= holds(1, second)
        fires = applies & is_open(gate, end if luck[0] is not luck[1] else 0)
        flipped = (first ^ new_first) | (second ^ new_second) << planes
        flips = [flip | fires if flipped >> bit & 1 else flip for bit, flip in enumerate(flips)]
    return flips


def _target(f: Function, slot: Value) -> Value:
    return (f.wired(at.TARGETS) + slot.integer(4) * 4).integer(4)


def _harvest(f: Function, structure: Structure, attempt: _Attempt, which: int, k: Value) -> list[Value]:
    """Catch in the lanes whose luck is sure to, and follow the stock. Returns the lanes that need attention."""
    state, ledger = structure.harvested[which], f.wired(at.LEDGERS) + 8 * which * at.LEDGER
    target = _target(f, attempt.drawn(at.SLOT))
    site = f.wired(at.GRID) + target * (structure.planes * PLANE_BYTES)
    row = attempt.drawn(at.BRACKET_ROW).integer(4) + which * (at.BRACKET_ROWS + 1)
    if structure.has_profiles:
        row += (f.wired(at.PROFILES) + target).integer(1) * (len(structure.harvested) * (at.BRACKET_ROWS + 1))
    sure, possible = (f.wired(at.BRACKETS) + row * (2 * PLANE_BYTES)).planes(2)
    held = site.planes(structure.planes)
    tried = equals(held, state) & (attempt.pool + (structure.gates + which) * POOL_BYTES).plane() & attempt.due
    caught, doubtful = tried & sure, tried & (possible ^ sure)
    for bit, plane in enumerate(held):
        if state >> bit & 1:
            (site + bit * PLANE_BYTES).store(plane ^ caught)
    (ledger + 8 * at.CATCHES + k * PLANE_BYTES).store(caught)

    was = [equals(planes, state) for planes in attempt.before]
    moved = [
        (old ^ equals(planes, state)) & (f.wired(at.FISHED) + end).repeated(1)
        for old, planes, end in zip(was, attempt.after, attempt.sites, strict=True)
    ]
    falls = (moved[0] & was[0]) | (moved[1] & was[1]) | caught
    gained = (moved[0] & ~was[0]) | (moved[1] & ~was[1])
    # Add or take 1, or 2 where both ends move the same way. A borrow is a carry through the opposite bits.
    carry, offset = moved[0] ^ moved[1] ^ caught, []
    for bit, digit in enumerate((ledger + 8 * at.OFFSET).planes(at.OFFSET_BITS)):
        offset.append(digit ^ carry)
        carry &= digit ^ falls
        if bit == 0 and _moves_by_two(structure, state):
            carry |= moved[0] & moved[1] & ~(was[0] ^ was[1])
    (ledger + 8 * at.DOUBTFUL).store(doubtful, carry, *offset)
    return [doubtful | carry | (gained & f.wire(at.IS_LISTED).repeated(8))]


def _moves_by_two(structure: Structure, state: int) -> bool:
    return any(abs(channel[2:4].count(state) - channel[4:].count(state)) == 2 for channel in structure.channels)
