"""All that the circuits of an attempt depend on."""

from enum import Enum
from typing import NamedTuple

from lattice_kernels.bonds import Channel
from lattice_kernels.lanes import layout as at


class Partner(Enum):
    """How an attempt draws a second site."""

    FORWARD = "one of the first site's nearest neighbours, on one side of it"
    ANYWHERE = "any other site"
    RANGE = "the site at an offset from a table"


class Reaction(NamedTuple):
    """Channels that share an acceptance interval."""

    channels: tuple[Channel, ...]
    partner: int  # which of the attempt's partners is their second site
    table: int  # of masks; if it counts neighbours, the first of one for each count
    near: tuple[tuple[int, ...], ...]  # for each count, the states that it counts


class Harvested(NamedTuple):
    state: int
    has_quota: bool


class Structure(NamedTuple):
    species: int
    reactions: tuple[Reaction, ...]
    tables: int  # of masks in one zone. The last are the harvests'.
    harvests: tuple[Harvested, ...]  # none for a run in which nothing can be caught
    partners: tuple[Partner, ...]
    neighbours: tuple[tuple[int, int], ...]  # the offsets that are counted, each shorter than the grid's side
    most_neighbours: int  # the highest count that has a table
    is_periodic: bool
    has_mask: bool
    has_zones: bool
    is_huge: bool  # whether the grid has 2^32 longs or more
    ahead: int  # attempts between the request for a site and its use; 0 if the grid is too small for that to pay

    @property
    def planes(self) -> int:
        return self.species.bit_length()

    @property
    def site_bytes(self) -> int:
        return self.planes * at.PLANE_BYTES

    @property
    def place_unit(self) -> int:
        """The bytes in which a site's place is given. A load can multiply by 8 at no cost."""
        return self.site_bytes if self.is_huge else 8

    @property
    def has_edges(self) -> bool:
        return self.has_mask or not self.is_periodic

    @property
    def counts_empty(self) -> bool:
        return any(0 in states for reaction in self.reactions for states in reaction.near)

    @property
    def words_per_bond(self) -> int:
        """Random words for an attempt's first site, variates, level and partners."""
        by_partner = {Partner.FORWARD: 0, Partner.ANYWHERE: 1, Partner.RANGE: 2}
        return 3 + sum(by_partner[partner] for partner in self.partners)

    @property
    def partner_rows(self) -> range:
        """Where each partner's rows start in a block."""
        return range(at.PARTNERS, at.PARTNERS + len(self.partners) * at.SITE_ROWS, at.SITE_ROWS)

    @property
    def neighbour_rows(self) -> range:
        start = self.partner_rows.stop
        return range(start, start + len(self.neighbours) * at.SITE_ROWS, at.SITE_ROWS)

    @property
    def level_bytes(self) -> int:
        """Between two levels of residual masks."""
        return at.RESIDUAL_ROWS * self.tables * at.PLANE_BYTES
