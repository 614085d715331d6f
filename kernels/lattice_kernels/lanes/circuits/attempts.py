"""The circuit of an attempt: the rules, and then each harvest on a target."""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import Any

from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import Function, Value, equals
from lattice_kernels.lanes.circuits.rules import Attempt, Digits, Masks
from lattice_kernels.lanes.circuits.structure import Structure
from lattice_kernels.lanes.layout import MASK_TABLE_BYTES, PLANE_BYTES

_LOW_DIGITS = 4  # of the counter of catches; a carry seldom goes further


def emit_attempts(module: Any, structure: Structure, name: str, is_listed: bool) -> None:
    """`name(addresses, start, end)` makes those attempts of the block.

    It returns `end`, or the number of an attempt that it has made but that needs the driver's attention.
    """
    f = Function(module, name)
    start, end = f.arguments
    with f.loop(start, end) as k:
        attempt = Attempt(f, structure, k)
        attempt.prefetch(with_target=bool(structure.harvests) and not is_listed)
        before, after = attempt.react()
        alarms = [
            f.choose(harvest.is_active(), harvest.from_list if is_listed else harvest.from_all, lambda: [f.integer(0)])
            for harvest in (_Harvest(attempt, which, before, after) for which in range(len(structure.harvests)))
        ]
        if alarms:
            with f.seldom(reduce(or_, (alarm for (alarm,) in alarms))):
                f.end(k)
    f.end(end)


class _Harvest:
    """One harvest's part in an attempt. Its two entry points return whether the driver must look."""

    def __init__(self, attempt: Attempt, which: int, before: list[Digits], after: list[Digits]) -> None:
        self.attempt, self.f, self.structure, self.which = attempt, attempt.f, attempt.structure, which
        self.state, self.has_quota = self.structure.harvests[which]
        self._before, self._after = before, after

    def part(self, start: int) -> Value:
        """The address of a part of the stock counter."""
        return self.f.constant("stock_counters") + 8 * (self.which * at.STOCK_COUNTER + start)

    def is_active(self) -> Value:
        return self.part(at.IS_ACTIVE).integer(8)

    def from_all(self) -> list[Value]:
        self._try_target()
        if self.has_quota:
            self._see_ends()
        return [self._catch(lambda caught: (self.part(at.CATCHES) + self.attempt.k * PLANE_BYTES).store(caught))]

    def from_list(self) -> list[Value]:
        """A listed stock seldom changes. When it gains, the new site may need a slot."""
        f, attempt = self.f, self.attempt
        self._try_target()
        self._see_ends()

        def something() -> list[Value]:
            gained = reduce(or_, (moved & ~was for moved, was in zip(self._moved, self._was, strict=True)))
            sites = [attempt.drawn(rows + at.SITE) for rows in attempt.end_rows]
            is_unlisted = reduce(or_, ((f.address("is_unlisted") + site).integer(1) for site in sites))
            return [self._catch(self._count_at_once) | (gained.any() & is_unlisted)]

        return f.choose(reduce(or_, self._moved, self._tried).any(), something, lambda: [f.integer(0)], is_likely=False)

    def _try_target(self) -> None:
        """Find the lanes that hold prey at the target, and whose variate falls in the harvest's interval."""
        attempt, structure = self.attempt, self.structure
        (target, self._place), masks = attempt.target(), attempt.masks(at.TARGET, with_residual=True)
        self._zone = (self.f.constant("zones") + target).integer(1) if structure.has_zones else None
        if self._zone and masks.residual:
            masks = Masks(
                masks.acceptance + self._zone * (structure.tables * MASK_TABLE_BYTES),
                masks.residual + self._zone * (at.RESIDUAL_LEVELS * structure.level_bytes),
            )
        self._held = self._place.planes(structure.planes)
        table = structure.tables - len(structure.harvests) + self.which
        self._tried = equals(self._held, self.state) & masks.accepted(table) & attempt.due()

    def _see_ends(self) -> None:
        """Find, for each end, the lanes that held prey there and those whose stock it changed."""
        attempt = self.attempt
        self._was = [equals(planes, self.state) for planes in self._before]
        self._moved = []
        for was, planes, rows in zip(self._was, self._after, attempt.end_rows, strict=True):
            is_fished = (self.f.constant("fished") + attempt.drawn(rows + at.SITE)).repeated(1)
            self._moved.append((was ^ equals(planes, self.state)) & is_fished)

    def _count_at_once(self, caught: Value) -> None:
        """Add catches to their counter. If they are rare, that beats keeping them until the end of the block."""
        counter = self.part(at.CATCH_COUNTER)

        def ripple(carry: Value, digits: range) -> Value:
            for digit in digits:
                old = (place := counter + digit * PLANE_BYTES).plane()
                place.store(old ^ carry)
                carry &= old
            return carry

        with self.f.seldom((carry := ripple(caught, range(_LOW_DIGITS))).any()):
            ripple(carry, range(_LOW_DIGITS, at.CATCH_DIGITS))

    def _catch(self, count: Callable[[Value], None]) -> Value:
        f = self.f
        caught, undecided = self._squeeze() if self.has_quota else (self._tried, f.no_lanes)
        for bit, plane in enumerate(self._held):
            if self.state >> bit & 1:
                (self._place + bit * PLANE_BYTES).store(plane ^ caught)
        count(caught)
        if not self.has_quota:
            return f.integer(0)
        wrapped = self._follow_stock(caught)
        with f.seldom(is_open := (undecided | wrapped).any()):
            self.part(at.UNDECIDED).store(undecided, wrapped)
        return is_open

    def _squeeze(self) -> tuple[Value, Value]:
        """Of the lanes that were tried, those that catch and those left undecided."""
        attempt, squeeze_bytes = self.attempt, at.SQUEEZE_ROWS * at.SQUEEZE_BOUNDS * PLANE_BYTES
        row = self.f.constant("squeezes") + attempt.drawn(at.SQUEEZE_AT) + self.which * squeeze_bytes
        if self._zone:
            row += self._zone * (len(self.structure.harvests) * squeeze_bytes)
        sure, tangent, possible = row.planes(at.SQUEEZE_BOUNDS)
        # The j-th digit from the top is drawn with probability 2^-j, so it is clear with probability 1 - offset / 64.
        digit = (self.part(at.WRAPPED) + attempt.drawn(at.DIGIT_AT)).plane()
        return self._tried & (sure | (tangent & ~digit)), self._tried & (possible ^ tangent)

    def _follow_stock(self, caught: Value) -> Value:
        """Add or take 1, or 2 where two ends move the same way. Returns the lanes whose offset wrapped."""
        lost = [moved & was for moved, was in zip(self._moved, self._was, strict=True)]
        # In any one lane at most one partner changes.
        first, partner = self._moved[0], reduce(or_, self._moved[1:], self.f.no_lanes)
        partner_lost = reduce(or_, lost[1:], self.f.no_lanes)
        falls, carry = lost[0] | partner_lost | caught, first ^ partner ^ caught
        for bit in range(at.OFFSET_BITS):
            place = self.part(at.OFFSET + bit * at.PLANE)
            place.store((digit := place.plane()) ^ carry)
            carry &= digit ^ falls  # it goes on past a 1 on the way up, or a 0 on the way down
            if bit == 0 and self._moves_by_two():
                carry |= first & partner & ~(lost[0] ^ partner_lost)
        return carry

    def _moves_by_two(self) -> bool:
        return any(
            abs((first, second).count(self.state) - (new_first, new_second).count(self.state)) == 2
            for reaction in self.structure.reactions
            for _, _, first, second, new_first, new_second in reaction.channels
        )
