"""The circuit that turns random words into a block of attempts, eight at a time."""

from typing import Any

from lattice_kernels.lanes import layout as at
from lattice_kernels.lanes.circuits.emitting import GROUP, Function, Value
from lattice_kernels.lanes.circuits.structure import Partner, Structure
from lattice_kernels.lanes.layout import PLANE_BYTES, Targeting

# Where each choice starts in an attempt's word of variates. Its lowest bits give the direction of a forward step.
_VARIATE, _RESIDUAL_ROW, _SQUEEZE_ROW, _DIGIT = 2, 12, 16, 24
_VOID = at.RESIDUAL_LEVELS - 1
_ENTRY_WORDS = 5  # in an alias table of offsets: a threshold, the offset for a word below it, and the other


def emit_draw(module: Any, structure: Structure) -> None:
    """`draw(addresses, groups, all_due)` fills so many groups of the block. All lanes are due the first `all_due`."""
    f = Function(module, "draw")
    groups, all_due = f.arguments
    drawing = _Drawing(f, structure)
    with f.loop(0, groups) as group:
        drawing.draw(group, all_due)
    if structure.ahead:
        with f.loop(0, structure.ahead) as k:  # the attempts prefetch for the others
            for rows in (at.FIRST, *structure.partner_rows):
                site = (drawing.block + k * 4 + 4 * (rows + at.SITE)).integer(4)
                (f.address("grid") + site * structure.site_bytes).prefetch()
    f.end(groups)


class _Index:
    """Exactly uniform indices below `count`, among the draws that are fair; see `randomness.scale_down`."""

    def __init__(self, f: Function, count: Value) -> None:
        self._count, self._unfair_below = count.in_words(), (f.integer(2**32) % count).in_words()

    def draw(self, word: Value) -> tuple[Value, Value]:
        """The indices, and which are unfair."""
        return word.times_high(self._count), (word * self._count).below(self._unfair_below)


class _Drawing:
    def __init__(self, f: Function, structure: Structure) -> None:
        self.f, self.structure, self.block = f, structure, f.address("block")
        self.columns, self.frame = f.address("columns").in_words(), f.address("frame_sites").in_words()
        self.per_column = (f.integer(2**32 - 1) // f.address("columns")).in_words()
        self.any_site = _Index(f, f.address("habitat_sites"))
        if Partner.ANYWHERE in structure.partners:
            self.other_site = _Index(f, f.address("habitat_sites") - 1)
        self.words_per_attempt = f.address("words_per_bond")
        if structure.harvests:
            self.targeting, self.any_slot = f.address("targeting"), _Index(f, f.address("drawn_slots"))
            self.words_per_attempt += self.targeting.differs_from(Targeting.FIRST_SITE)

    def draw(self, group: Value, all_due: Value) -> None:
        f, structure, self.entries = self.f, self.structure, self.block + group * (4 * GROUP)
        start = f.constant("random_words") + group * self.words_per_attempt * (4 * GROUP)
        self.random = ((start + word * 4 * GROUP).words() for word in range(structure.words_per_bond + 1))
        self.variates = next(self.random)
        self.index, self.is_void = self.any_site.draw(next(self.random))
        self.first = self.site_at(self.index)
        # The quotient may be one too low.
        self.column = _wrapped(self.first - self.first.times_high(self.per_column) * self.columns, self.columns)
        partners = [self.partner(which) for which in range(len(structure.partners))]

        level = self.is_void.choose(f.words(_VOID), next(self.random).trailing_zeros())
        if structure.harvests:
            draws_target = self.targeting.differs_from(Targeting.FIRST_SITE)
            (level,) = f.choose(draws_target, lambda: [self.draw_target(level)], lambda: [level])
        number = (group * GROUP + 1 - all_due).in_words() + f.words(*range(GROUP))
        due_at = number.is_negative().choose(f.words(0), number)
        self.store(at.DUE_AT, due_at * PLANE_BYTES)
        is_simple = (level - f.address("full_levels").in_words()) & (due_at - 1)  # in its top bit

        zone = self.zone(self.first)
        self.store_site(at.FIRST, self.first)
        self.store_masks(at.FIRST, level, zone)
        for kind, rows, (site, is_present) in zip(structure.partners, structure.partner_rows, partners, strict=True):
            self.store_site(rows, site)
            if is_present:
                self.store(rows + at.IS_PRESENT, is_present.in_words())
                is_simple &= is_present.in_words() if kind is Partner.FORWARD else -1
            if zone:
                self.store_masks(rows, level, its_zone := self.zone(site))
                is_simple &= (zone ^ its_zone) - 1 if kind is Partner.FORWARD and its_zone else -1
        self.store(at.IS_SIMPLE, is_simple >> 31)
        self.draw_neighbours()
        if any(harvest.has_quota for harvest in structure.harvests):
            self.draw_squeeze()

    def store(self, row: int, words: Value) -> None:
        (self.entries + 4 * row).store(words)

    def store_place(self, rows: int, site: Value) -> None:
        self.store(rows + at.PLACE, site * (self.structure.site_bytes // self.structure.place_unit))

    def store_site(self, rows: int, site: Value) -> None:
        self.store(rows + at.SITE, site)
        self.store_place(rows, site)

    def site_at(self, index: Value) -> Value:
        return self.f.address("sites").gather(index, 4) if self.structure.has_mask else index

    def zone(self, site: Value) -> Value | None:
        return self.f.address("zones").gather(site, 1) if self.structure.has_zones else None

    def store_masks(self, rows: int, level: Value, zone: Value | None) -> None:
        structure = self.structure
        mask_at = self.variates >> _VARIATE & at.VARIATES - 1
        row = self.variates >> _RESIDUAL_ROW & self.f.address("last_residual_row").in_words()
        residual_at = (level * at.RESIDUAL_ROWS + row) * (structure.tables * PLANE_BYTES)
        if zone:
            mask_at += zone * (structure.tables * at.MASK_TABLE_BYTES)
            residual_at += zone * (at.RESIDUAL_LEVELS * structure.level_bytes)
        self.store(rows + at.MASK_AT, mask_at)
        self.store(rows + at.RESIDUAL_AT, residual_at)

    def partner(self, which: int) -> tuple[Value, Value | None]:
        """A partner's site, and whether it is in the habitat, if it might not be."""
        f, kind = self.f, self.structure.partners[which]
        if kind is Partner.ANYWHERE:
            other, is_unfair = self.other_site.draw(next(self.random))
            self.is_void |= is_unfair
            return self.site_at(other.below(self.index).choose(other, other + 1)), None
        if kind is Partner.FORWARD:
            direction = self.variates & (f.address("directions") - 1).in_words()
            step = f.address("steps").in_words() >> (direction << 2)
            down, across = (step << 29).is_negative().in_words() & self.columns, (step & 3) - 1
            return self.shifted(down, across, self.first, goes_back=(False, True))
        table = f.address("offset_tables", which)
        entry = (next(self.random) >> (f.integer(32) - f.address("offset_bits", which)).in_words()) * _ENTRY_WORDS
        offset = next(self.random).below(table.gather(entry, 4)).choose(entry + 1, entry + 3)
        return self.shifted(
            table.gather(offset, 4), (table + 4).gather(offset, 4), self.first, goes_back=(False, False)
        )

    def shifted(
        self, down: Value, across: Value, otherwise: Value, goes_back: tuple[bool, bool], needs_mask: bool = True
    ) -> tuple[Value, Value | None]:
        """The site so many sites `down` and `across` from the first, or `otherwise`; and whether there is one."""
        start, column, is_present = self.first - self.column + down, self.column + across, None
        if self.structure.is_periodic:
            site = _wrapped(start, self.frame, goes_back[0]) + _wrapped(column, self.columns, goes_back[1])
        else:
            is_present = start.below(self.frame) & column.below(self.columns)
            site = is_present.choose(start + column, self.first)
        if self.structure.has_mask and needs_mask:
            is_habitat = self.f.words(0).below(self.f.address("classes").gather(site, 1))
            is_present = is_present & is_habitat if is_present else is_habitat
        return is_present.choose(site, otherwise) if is_present else site, is_present

    def draw_neighbours(self) -> None:
        """A masked site is blank in every lane, so it needs to be told apart only where empty sites are counted."""
        structure = self.structure
        for rows, (down, across) in zip(structure.neighbour_rows, structure.neighbours, strict=True):
            site, is_present = self.shifted(
                self.columns * down, self.f.words(across), self.frame, (down < 0, across < 0), structure.counts_empty
            )
            self.store_place(rows, site)
            if is_present and structure.counts_empty:
                self.store(rows + at.IS_PRESENT, is_present.in_words())

    def draw_target(self, level: Value) -> Value:
        """Returns the level for the rules, which have no part in an attempt on a listed target.

        The list can change within a block, so the attempt itself looks up the slot and its zone.
        """
        f, void = self.f, self.f.words(_VOID)
        slot, is_unfair = self.any_slot.draw(next(self.random))
        has_target = slot.below(f.address("slots").in_words()) & ~is_unfair
        self.store(at.TARGET + at.SITE, slot & has_target.in_words())
        self.store(at.TARGET + at.IS_PRESENT, has_target.in_words())
        self.store_masks(at.TARGET, has_target.choose(level, void), None)
        is_listed = (self.targeting.differs_from(Targeting.LISTED) - 1).in_words().is_negative()
        return (has_target & is_listed).choose(void, level)

    def draw_squeeze(self) -> None:
        row = self.variates >> _SQUEEZE_ROW & at.SQUEEZE_ROWS - 1
        self.store(at.SQUEEZE_AT, row * (at.SQUEEZE_BOUNDS * PLANE_BYTES))
        from_top = (self.variates >> _DIGIT | 1 << at.OFFSET_BITS).trailing_zeros()
        self.store(at.DIGIT_AT, (self.f.words(at.OFFSET_BITS) - from_top) * PLANE_BYTES)


def _wrapped(place: Value, size: Value, goes_back: bool = False) -> Value:
    """`place` modulo `size`, if it is less than `size` beyond either end. Words have no sign."""
    if goes_back:
        place = place.least(place + size)
    return place.least(place - size)
