"""The rules' part in the circuit of an attempt: on a first site and its partners."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import and_, or_
from typing import NamedTuple

from lattice_kernels.bonds import ANY, Channel
from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import Function, Value, add_up, equals
from lattice_kernels.lanes.circuits.structure import Partner, Reaction, Structure
from lattice_kernels.lanes.layout import MASK_TABLE_BYTES, PLANE_BYTES

Digits = Sequence[Value]  # a number in each lane, lowest digit first

_AHEAD_WITH_COUNTS = 4


class Masks(NamedTuple):
    """Where a site finds its masks. There are no residual ones where they would keep every lane."""

    acceptance: Value
    residual: Value | None

    def accepted(self, table: int) -> Value:
        lanes = (self.acceptance + table * MASK_TABLE_BYTES).plane()
        return lanes & (self.residual + table * PLANE_BYTES).plane() if self.residual else lanes


class Attempt:
    """Its *ends* are the sites that the rules may change: the first, and then its partners."""

    def __init__(self, f: Function, structure: Structure, k: Value) -> None:
        self.f, self.structure, self.k = f, structure, k
        self.end_rows = [at.FIRST, *structure.partner_rows]
        self._entries = f.constant("block") + k * 4

    def entry(self, row: int) -> Value:
        """The address of the attempt's entry in a row of the block."""
        return self._entries + 4 * row

    def drawn(self, row: int) -> Value:
        return self.entry(row).integer(4)

    def place(self, rows: int, ahead: int = 0) -> Value:
        """The address of one of the sites of this attempt, or of a later one."""
        return self.f.constant("grid") + self.drawn(rows + at.PLACE + ahead) * self.structure.place_unit

    def target(self, ahead: int = 0) -> tuple[Value, Value]:
        """Its number and its address."""
        site = (self.f.constant("targets") + self.drawn(at.TARGET + at.SITE + ahead) * 4).integer(4)
        return site, self.f.constant("grid") + site * self.structure.site_bytes

    def due(self) -> Value:
        return (self.f.constant("due") + self.drawn(at.DUE_AT)).plane()

    def masks(self, rows: int, with_residual: bool) -> Masks:
        residual = self.f.constant("residuals") + self.drawn(rows + at.RESIDUAL_AT) if with_residual else None
        return Masks(self.f.constant("masks") + self.drawn(rows + at.MASK_AT), residual)

    def prefetch(self, with_target: bool) -> None:
        structure = self.structure
        if not structure.ahead:
            return
        # Of the neighbours, those at the ends of each row; the hardware fetches those between.
        offsets = set(structure.neighbours)
        outermost = [
            rows
            for rows, (down, across) in zip(structure.neighbour_rows, structure.neighbours, strict=True)
            if not {(down, across - 1), (down, across + 1)} <= offsets
        ]
        # Counted neighbours may crowd into one set of the cache, which must not be asked to hold them for long.
        ahead = _AHEAD_WITH_COUNTS if outermost else structure.ahead
        coming = [self.place(rows, ahead) for rows in self.end_rows + outermost]
        if with_target:
            coming.append(self.target(ahead)[1])
        for place in coming:
            for line in range(0, structure.site_bytes, 64):
                (place + line).prefetch()

    def react(self) -> tuple[list[Digits], list[Digits]]:
        """Apply the rules. Returns the states of the ends before, and after."""
        planes, ends = self.structure.planes, len(self.end_rows)
        self.places = [self.place(rows) for rows in self.end_rows]
        seen = self.f.choose(self.drawn(at.IS_SIMPLE), partial(self._change, True), partial(self._change, False))
        states: list[Digits] = [seen[start : start + planes] for start in range(0, len(seen), planes)]
        return states[:ends], states[ends:]

    def _change(self, is_simple: bool) -> list[Value]:
        """Flip the ends in the lanes where some channel fires.

        Most attempts are simple: every lane is due, the residual masks are full, and a forward neighbour is in the
        habitat and in the first site's zone.
        """
        planes = self.structure.planes
        before = [place.planes(planes) for place in self.places]
        after = _Reactions(self, before, is_simple).apply()
        # Two partners may be one site, so the later ones are loaded again. An absent one is the first site, which
        # is therefore stored last.
        for end, place in list(enumerate(self.places))[1:]:
            place.store(*(after[end] if end == 1 else _xor(place.planes(planes), _xor(before[end], after[end]))))
        self.places[0].store(*after[0])
        return [plane for state in (*before, *after) for plane in state]

    def count(self, states: tuple[int, ...]) -> Digits:
        """How many of the first site's neighbours hold one of `states`."""
        structure, held = self.structure, []
        for rows in structure.neighbour_rows:
            planes = self.place(rows).planes(structure.planes)
            lanes = reduce(or_, (equals(planes, state) for state in states))
            if 0 in states and structure.has_edges:
                lanes &= self.entry(rows + at.IS_PRESENT).repeated(4)
            held.append(lanes)
        return add_up(held)


class _Reactions:
    """The logic that takes the ends from their states `before` to those after. At most one reaction fires in a lane."""

    def __init__(self, attempt: Attempt, before: list[list[Value]], is_simple: bool) -> None:
        self._attempt, self._structure, self._before = attempt, attempt.structure, before
        # Whether each end is known to be in the habitat, and in the first site's zone.
        self._is_alike = [True, *(is_simple and kind is Partner.FORWARD for kind in attempt.structure.partners)]
        self._after = [list(planes) for planes in before]
        self._due = [] if is_simple else [attempt.due()]  # the first term of every condition, where it is shared most
        self._count = cache(attempt.count)
        self._masks = cache(lambda end: attempt.masks(attempt.end_rows[end], not is_simple))

    def apply(self) -> list[list[Value]]:
        for reaction in sorted(self._structure.reactions, key=lambda one: (one.partner, _pair_of(one.channels[0]))):
            second = 1 + reaction.partner
            if len(reaction.channels) == 2 and (self._is_alike[second] or not self._structure.has_zones):
                self._either_way(reaction, second)
            else:
                for channel in reaction.channels:
                    self._one_way(reaction, channel, second)
        return self._after

    def _accepted(self, reaction: Reaction, end: int) -> Value:
        """By the masks of that end's zone."""
        masks = self._masks(end if self._structure.has_zones and not self._is_alike[end] else 0)
        counts = [self._count(states) for states in reaction.near]
        return _by_count(lambda column: masks.accepted(reaction.table + column), counts, reaction, self._structure)

    def _if_present(self, lanes: Value, end: int) -> Value:
        structure = self._structure
        if self._is_alike[end] or not structure.has_edges or structure.partners[end - 1] is Partner.ANYWHERE:
            return lanes
        return lanes & self._attempt.entry(self._attempt.end_rows[end] + at.IS_PRESENT).repeated(4)

    def _one_way(self, reaction: Reaction, channel: Channel, second: int) -> None:
        changes = (0, channel.first, channel.new_first), (second, channel.second, channel.new_second)
        holds = [self._if_present(equals(self._before[end], old), end) for end, old, _ in changes if old != ANY]
        fires = reduce(and_, self._due + holds) & self._accepted(reaction, second * channel.end)
        for end, old, new in changes:
            for bit in range(self._structure.planes):
                if (old ^ new) >> bit & 1:
                    self._after[end][bit] ^= fires

    def _either_way(self, reaction: Reaction, second: int) -> None:
        """Both channels of a rule on two different states at once, which takes a third fewer instructions."""
        _, _, one, other, new_one, new_other = reaction.channels[0]
        ends, before, after = (0, second), self._before, self._after
        differing = [bit for bit in range(self._structure.planes) if (one ^ other) >> bit & 1]
        key = differing[0]  # this bit tells which end holds which state

        # First the bits in which the ends differ, since other reactions ask for the same ones.
        unequal = _xor(before[0], before[second])
        terms = self._due + [plane if bit in differing else ~plane for bit, plane in enumerate(unequal)]
        terms += [plane if one >> bit & 1 else ~plane for bit, plane in enumerate(before[0]) if bit not in differing]
        for bit in differing[1:]:
            unlike = before[0][key] ^ before[0][bit]
            terms.append(unlike if (one >> key ^ one >> bit) & 1 else ~unlike)
        fires = self._if_present(reduce(and_, terms), second) & self._accepted(reaction, 0)

        for bit in range(self._structure.planes):
            changed = [old for old, new in ((one, new_one), (other, new_other)) if (old ^ new) >> bit & 1]
            for end in ends if changed else ():
                if len(changed) == 2:
                    after[end][bit] ^= fires
                elif bit in differing:  # both ends come to have the same bit
                    after[end][bit] = after[end][bit] & ~fires if changed[0] >> bit & 1 else after[end][bit] | fires
                else:
                    after[end][bit] ^= fires & (before[end][key] if changed[0] >> key & 1 else ~before[end][key])


def _by_count(mask: Callable[[int], Value], counts: list[Digits], reaction: Reaction, structure: Structure) -> Value:
    """In each lane, the mask of the column for that lane's `counts`: a tree of multiplexers, one digit to a level."""
    most, side = len(structure.neighbours), structure.most_neighbours + 1
    are_disjoint = len(counts) == 2 and not set(reaction.near[0]) & set(reaction.near[1])
    digits = [(which, bit) for which, count in enumerate(counts) for bit in reversed(range(len(count)))]

    def choose(values: tuple[int, ...], depth: int) -> Value:
        if depth == len(digits):
            return mask(reduce(lambda column, value: column * side + value, values, 0))
        which, bit = digits[depth]
        raised = tuple(value + (index == which) * 2**bit for index, value in enumerate(values))
        clear = choose(values, depth + 1)
        if (sum(raised) if are_disjoint else max(raised)) > most:
            return clear
        return clear ^ (counts[which][bit] & (clear ^ choose(raised, depth + 1)))

    return choose((0,) * len(counts), 0)


def _xor(planes: Digits, flips: Digits) -> list[Value]:
    return [plane ^ flip for plane, flip in zip(planes, flips, strict=True)]


def _pair_of(channel: Channel) -> list[int]:
    """Reactions on one pair of states go together, so that few planes are needed at once."""
    return sorted((channel.first, channel.second), reverse=True)
