"""The circuit of an attempt: the rules, and each harvest on a target."""

from collections.abc import Callable
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import Function, Value, equals
from lattice_kernels.lanes.circuits.rules import Attempt, Digits, Masks
from lattice_kernels.lanes.circuits.structure import Partner, Structure
from lattice_kernels.lanes.layout import MASK_TABLE_BYTES, PLANE_BYTES, Targeting

_LOW_DIGITS = 4  # of the counter of catches; a carry seldom goes further


def emit_attempts(module: Any, structure: Structure, targeting: Targeting) -> None:
    """A function `(addresses, start, end)`, named for its `targeting`, that makes those attempts of the block.

    It returns `end`, or the number of an attempt that it has made but that needs the driver's attention.
    """
    f = Function(module, targeting.name)
    start, end = f.arguments
    with f.loop(start, end) as k:
        attempt = Attempt(f, structure, k)
        attempt.prefetch(with_target=targeting == Targeting.ANY_FISHED)
        if targeting == Targeting.LISTED:
            on_target = partial(_each_harvest, attempt, _Harvest.on_listed_target)
            has_target = attempt.drawn(at.TARGET + at.IS_PRESENT)
            (alarm,) = f.choose(has_target, on_target, partial(_bond_beside_list, attempt), is_likely=False)
        else:
            before, after = attempt.react()
            act = _Harvest.on_first_site if targeting == Targeting.FIRST_SITE else _Harvest.on_any_fished
            (alarm,) = _each_harvest(attempt, partial(act, before=before, after=after))
        if structure.harvests:
            with f.seldom(alarm):
                f.end(k)
    f.end(end)


def _each_harvest(attempt: Attempt, act: Callable[["_Harvest"], Value]) -> list[Value]:
    """Let each harvest that can catch anything `act`. Returns whether the driver must look."""
    f, harvests = attempt.f, len(attempt.structure.harvests)
    alarm = f.integer(0)

    def acting(harvest: _Harvest, earlier: Value) -> list[Value]:
        return [earlier | act(harvest)]

    for which in range(harvests):
        harvest = _Harvest(attempt, which)
        is_active = harvest.part(at.IS_ACTIVE).integer(8) if harvests > 1 else f.integer(1)
        (alarm,) = f.choose(is_active, partial(acting, harvest, alarm), [alarm].copy, is_likely=not which)
    return [alarm]


def _bond_beside_list(attempt: Attempt) -> list[Value]:
    """The rules alone. The sites' marks tell early on, and cheaply, that they leave nearly every stock as it was."""
    f, structure = attempt.f, attempt.structure
    before, after = attempt.react()
    follow = partial(_each_harvest, attempt, partial(_Harvest.follow_listed, before=before, after=after))
    if structure.partners != (Partner.FORWARD,) or _prey_can_appear(structure):
        return follow()
    unmarked = reduce(or_, _marks(attempt)).differs_from(at.MAY_HOLD_PREY | at.IS_FISHED)
    return f.choose(unmarked, lambda: [f.integer(0)], follow)


def _marks(attempt: Attempt) -> list[Value]:
    return [(attempt.f.constant("marks") + attempt.drawn(rows + at.SITE)).integer(1) for rows in attempt.end_rows]


def _prey_can_appear(structure: Structure) -> bool:
    """Whether a harvested species can arise on a bond that holds none of it."""
    return any(
        harvest.state in (new_first, new_second) and harvest.state not in (first, second)
        for harvest in structure.harvests
        for reaction in structure.reactions
        for _, _, first, second, new_first, new_second in reaction.channels
    )


class _Change(NamedTuple):
    """What the rules did to a stock at one end of an attempt."""

    moved: Value  # the lanes in which it rose or fell
    lost: Value  # those in which it fell


class _Harvest:
    """One harvest's part in an attempt. Each public method but `part` returns whether the driver must look."""

    def __init__(self, attempt: Attempt, which: int) -> None:
        self._attempt, self._f, self._structure, self._which = attempt, attempt.f, attempt.structure, which
        self._state, self._has_quota = self._structure.harvests[which]
        self._table = self._structure.tables - len(self._structure.harvests) + which

    def part(self, start: int) -> Value:
        """The address of a part of the stock counter."""
        return self._f.constant("stock_counters") + 8 * (self._which * at.STOCK_COUNTER + start)

    def on_first_site(self, before: list[Digits], after: list[Digits]) -> Value:
        attempt = self._attempt
        is_fished = [self._is_fished(rows) for rows in attempt.end_rows[: None if self._has_quota else 1]]
        changes = self._changes(before, after, is_fished) if self._has_quota else []
        accepted = attempt.masks(at.FIRST, with_residual=True).accepted(self._table) & is_fished[0]
        # An earlier harvest may have taken from this site since the rules did.
        place = attempt.places[0]
        held = place.planes(self._structure.planes) if self._which else after[0]
        zone = self._zone(attempt.drawn(at.FIRST + at.SITE)) if self._has_quota else None
        caught, undecided = self._catch(place, held, accepted, zone)
        return self._keep_for_counting(caught, undecided, changes)

    def on_any_fished(self, before: list[Digits], after: list[Digits]) -> Value:
        changes = self._changes(before, after) if self._has_quota else []
        return self._keep_for_counting(*self._catch_at_target(), changes)

    def on_listed_target(self) -> Value:
        caught, undecided = self._catch_at_target()
        self._count_at_once(caught)
        return self._follow_stock(caught, undecided, [])

    def follow_listed(self, before: list[Digits], after: list[Digits]) -> Value:
        """A listed stock seldom changes. When it gains, the new site may need a slot."""
        f, changes = self._f, self._changes(before, after)

        def follow() -> list[Value]:
            needs_slot = reduce(
                or_,
                [
                    (moved ^ lost).any() & (marks & at.MAY_HOLD_PREY).differs_from(at.MAY_HOLD_PREY)
                    for (moved, lost), marks in zip(changes, _marks(self._attempt), strict=True)
                ],
            )
            return [self._follow_stock(f.no_lanes, f.no_lanes, changes) | needs_slot]

        has_changed = reduce(or_, (change.moved for change in changes)).any()
        return f.choose(has_changed, follow, lambda: [f.integer(0)], is_likely=False)[0]

    def _is_fished(self, rows: int) -> Value:
        return (self._f.constant("fished") + self._attempt.drawn(rows + at.SITE)).repeated(1)

    def _zone(self, site: Value) -> Value | None:
        return (self._f.constant("zones") + site).integer(1) if self._structure.has_zones else None

    def _changes(
        self, before: list[Digits], after: list[Digits], is_fished: list[Value] | None = None
    ) -> list[_Change]:
        changes = []
        for old, new, fished in zip(
            before, after, is_fished or map(self._is_fished, self._attempt.end_rows), strict=True
        ):
            was = equals(old, self._state)
            moved = (was ^ equals(new, self._state)) & fished
            changes.append(_Change(moved, moved & was))
        return changes

    def _catch_at_target(self) -> tuple[Value, Value]:
        attempt, structure = self._attempt, self._structure
        (target, place), masks = attempt.target(), attempt.masks(at.TARGET, with_residual=True)
        if (zone := self._zone(target)) and masks.residual:
            masks = Masks(
                masks.acceptance + zone * (structure.tables * MASK_TABLE_BYTES),
                masks.residual + zone * (at.RESIDUAL_LEVELS * structure.level_bytes),
            )
        return self._catch(place, place.planes(structure.planes), masks.accepted(self._table), zone)

    def _catch(self, place: Value, held: Digits, accepted: Value, zone: Value | None) -> tuple[Value, Value]:
        """Take the prey that is `held` at a `place`. Returns the lanes that catch, and those left undecided."""
        tried = equals(held, self._state) & (accepted & self._attempt.due())
        caught, undecided = self._squeeze(tried, zone) if self._has_quota else (tried, self._f.no_lanes)
        for bit, plane in enumerate(held):
            if self._state >> bit & 1:
                (place + bit * PLANE_BYTES).store(plane ^ caught)
        return caught, undecided

    def _squeeze(self, tried: Value, zone: Value | None) -> tuple[Value, Value]:
        attempt, squeeze_bytes = self._attempt, at.SQUEEZE_ROWS * at.SQUEEZE_BOUNDS * PLANE_BYTES
        row = self._f.constant("squeezes") + attempt.drawn(at.SQUEEZE_AT) + self._which * squeeze_bytes
        if zone:
            row += zone * (len(self._structure.harvests) * squeeze_bytes)
        sure, tangent, possible = row.planes(at.SQUEEZE_BOUNDS)
        # The j-th digit from the top is drawn with probability 2^-j, so it is clear with probability 1 - offset / 64.
        digit = (self.part(at.WRAPPED) + attempt.drawn(at.DIGIT_AT)).plane()
        return tried & (sure | (tangent & ~digit)), tried & (possible ^ tangent)

    def _keep_for_counting(self, caught: Value, undecided: Value, changes: list[_Change]) -> Value:
        """Leave the catches to be added up at the end of the block, and follow the stock."""
        (self.part(at.CATCHES) + self._attempt.k * PLANE_BYTES).store(caught)
        return self._follow_stock(caught, undecided, changes)

    def _count_at_once(self, caught: Value) -> None:
        """Add catches to their counter. If they are rare, that beats keeping them until the end of the block."""
        counter = self.part(at.CATCH_COUNTER)

        def ripple(carry: Value, digits: range) -> Value:
            for digit in digits:
                old = (place := counter + digit * PLANE_BYTES).plane()
                place.store(old ^ carry)
                carry &= old
            return carry

        with self._f.seldom((carry := ripple(caught, range(_LOW_DIGITS))).any()):
            ripple(carry, range(_LOW_DIGITS, at.CATCH_DIGITS))

    def _follow_stock(self, caught: Value, undecided: Value, changes: list[_Change]) -> Value:
        """Add or take 1, or 2 where two ends move the same way. Tell the driver of offsets that wrap round."""
        f, nothing = self._f, _Change(self._f.no_lanes, self._f.no_lanes)
        if not self._has_quota:
            return f.integer(0)
        first, *partners = changes or [nothing]
        partner = _Change(*(reduce(or_, planes) for planes in zip(nothing, *partners, strict=True)))  # only one changes
        falls = first.lost | partner.lost | caught if changes else ~f.no_lanes
        carry = first.moved ^ partner.moved ^ caught
        for bit in range(at.OFFSET_BITS):
            place = self.part(at.OFFSET + bit * at.PLANE)
            place.store((digit := place.plane()) ^ carry)
            carry &= digit ^ falls  # it goes on past a 1 on the way up, or a 0 on the way down
            if bit == 0 and self._moves_by_two():
                carry |= first.moved & partner.moved & ~(first.lost ^ partner.lost)

        def tell() -> list[Value]:
            self.part(at.UNDECIDED).store(undecided, carry)
            return [f.integer(1)]

        return f.choose((undecided | carry).any(), tell, lambda: [f.integer(0)], is_likely=False)[0]

    def _moves_by_two(self) -> bool:
        return any(
            abs((first, second).count(self._state) - (new_first, new_second).count(self._state)) == 2
            for reaction in self._structure.reactions
            for _, _, first, second, new_first, new_second in reaction.channels
        )
