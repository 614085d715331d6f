"""A model as the arrays that both fast engines start from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lattice.habitat.habitat import Habitat
from lattice.habitat.ranges import Range
from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates
from lattice.model.rules import Rule
from lattice_kernels.bonds import ANY, Channel, Geometry
from lattice_kernels.lanes.layout import RUN
from lattice_kernels.randomness import draws_per_hit

Floats = NDArray[np.float64]
P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class BondReactions:
    """Rules folded onto a bond: a site with one of its Z / 2 forward neighbours, as if that were its only one."""

    channels: tuple[Channel, ...]
    rules: NDArray[np.intp]  # by reaction: its column of `Rates.rules`
    shares: Floats  # by reaction: of its rule's rate
    applies: NDArray[np.bool_]  # [channel, first state, second state]
    covers: NDArray[np.bool_]  # [reaction, first state, second state]


class RuleShape(NamedTuple):
    """A rule, to be folded onto a bond."""

    rule: int  # what its reactions are to have in `BondReactions.rules`
    before: tuple[int, ...]
    after: tuple[int, ...]
    both_ways: bool  # whether it acts from each end of the bond, at half its rate. That lowers the peak rate.
    share: float = 1.0


def is_plain(model: LatticeModel, rule: Rule) -> bool:
    """Whether a rule counts no neighbours, and any partner is one that `scalar.drawing` draws."""
    is_drawn = rule.range is None and (bool(model.habitat.steps) or model.habitat.range.is_all)
    return not rule.near and (len(rule.before) == 1 or is_drawn)


def encode_reactions(model: LatticeModel) -> BondReactions:
    """The reactions of the rules that are plain, each with its column of the rates."""
    habitat = model.habitat
    # A single-site rule can act on both ends only if every site is the second of as many bonds as it is the first.
    is_seamless = not habitat.steps or (habitat.periodic and habitat.sites == habitat.classes.size)
    shapes = [
        RuleShape(columns.start, rule.before, rule.after, len(rule.before) == 2 or is_seamless)
        for rule, columns in zip(model.rules, model.rule_columns, strict=True)
        if is_plain(model, rule)
    ]
    return fold_rules(tuple(sorted(shapes, key=lambda shape: -len(shape.before))), len(model.species) + 1)


@lru_cache(64)
def fold_rules(shapes: tuple[RuleShape, ...], states: int) -> BondReactions:
    channels, rules, shares = [], [], []
    for rule, before, after, both_ways, share in shapes:
        (a, b), (c, d) = (*before, ANY)[:2], (*after, ANY)[:2]
        ways = [(a, b, c, d), (b, a, d, c)] if both_ways else [(a, b, c, d)]
        for end, way in enumerate(ways):
            if not end or b in (a, ANY):
                rules.append(rule)
                shares.append(share / len(ways))
            channels.append(Channel(len(rules) - 1, end, *way))
    applies, covers = (np.zeros((size, states, states), bool) for size in (len(channels), len(rules)))
    for index, channel in enumerate(channels):
        pairs = tuple(slice(None) if state == ANY else state for state in (channel.first, channel.second))
        applies[index][pairs] = covers[channel.reaction][pairs] = True
    return BondReactions(tuple(channels), np.array(rules, np.intp), np.array(shares), applies, covers)


class RateEncoder:
    """Turns `Rates` into what a batch needs."""

    def __init__(self, model: LatticeModel, reactions: BondReactions, pairs_anywhere: bool | None = None) -> None:
        """If an attempt `pairs_anywhere`, as it does by default without steps, that draw can be unfair too."""
        habitat = model.habitat
        self._sites = habitat.sites
        self.zones = _zones(habitat)
        members = np.equal.outer(np.arange(len(habitat.zone_names)), habitat.class_zones) * habitat.class_sites
        fished = members * habitat.fished
        # By zone and reaction: the place among one replica's rules.
        self._places = (
            members.argmax(axis=1)[:, None] * sum(len(rule.columns) for rule in model.rules) + reactions.rules
        )
        self._effort_classes = fished.argmax(axis=1)
        # Draws that land on nothing are made up for here. Zones without sites ask for no attempts.
        self.draws_per_attempt = draws_per_hit(habitat.sites) / habitat.sites
        if not habitat.steps if pairs_anywhere is None else pairs_anywhere:
            self.draws_per_attempt *= draws_per_hit(habitat.sites - 1) / (habitat.sites - 1)
        draws = self.draws_per_attempt * habitat.sites
        self._scale = (members.any(axis=1, keepdims=True) * reactions.shares * draws)[..., None]
        self._is_fished = fished.any(axis=1).reshape(-1, 1, 1)
        self._partners = (reactions.covers << np.arange(len(model.species) + 1)).sum(axis=2)

    def reaction_rates(self, rates: Rates, out: Floats | None = None) -> Floats:
        """Over the whole habitat, by zone, reaction and replica."""
        by_place = rates.rules.reshape(len(rates.rules), -1).T
        scaled: Floats = np.multiply(by_place.take(self._places, axis=0), self._scale, out=out)
        return scaled

    def quota(self, rates: Rates) -> Floats:
        """In individuals, by harvest and replica."""
        return rates.quota.T * self._sites

    def effort(self, rates: Rates) -> Floats:
        """By zone, harvest and replica."""
        return np.asarray(rates.effort.transpose(1, 2, 0)[self._effort_classes] * self._is_fished)

    def reacts_with(self, highest: Floats) -> NDArray[np.int64]:
        """For each state, a bit for each state beside which something can happen at rates by zone and reaction."""
        return np.asarray(np.bitwise_or.reduce(self._partners[highest.any(axis=0)], axis=0), np.int64)


def per_habitat(function: Callable[Concatenate[Habitat, P], T]) -> Callable[Concatenate[Habitat, P], T]:
    """Keep results for as long as their habitat lives, since the jobs of a study share it."""
    kept: WeakKeyDictionary[Habitat, dict[object, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembered(habitat: Habitat, /, *arguments: P.args, **named: P.kwargs) -> T:
        results = kept.setdefault(habitat, {})
        if arguments not in results:
            # Never replace what another thread has made meanwhile: its batch may hold only that array's address.
            results.setdefault(arguments, function(habitat, *arguments, **named))
        return results[arguments]

    return remembered


@per_habitat
def _zones(habitat: Habitat) -> NDArray[np.uint8]:
    """By site, and for the blank sites after a batch's frame. Empty if there is only one."""
    return np.empty(0, np.uint8) if habitat.zone_map is None else np.pad(habitat.zone_map.ravel(), (0, RUN))


@per_habitat
def fished_map(habitat: Habitat) -> NDArray[np.bool_]:
    """By site of the frame."""
    return np.array([False, *habitat.fished])[habitat.classes.ravel()]


@per_habitat
def encode_geometry(habitat: Habitat, harvesting: bool) -> Geometry:
    classes, columns = habitat.classes.ravel(), habitat.shape[1]
    listed = [fished_map(habitat)] if harvesting or habitat.sites < classes.size else []
    if habitat.sites < classes.size:
        listed.append((classes > 0) & ~listed[0])
    return Geometry(
        columns=columns,
        odd_inverse=pow(columns // (columns & -columns), -1, 2**32),
        periodic=habitat.periodic,
        directions=len(habitat.steps),
        steps=sum((4 * down + right + 1) << 4 * way for way, (down, right) in enumerate(habitat.steps)),
        classes=classes,
        habitat_sites=habitat.sites,
        fished_sites=int(np.dot(habitat.class_sites, habitat.fished)),
        sites=np.concatenate([np.empty(0, np.uint32), *(np.flatnonzero(part).astype(np.uint32) for part in listed)]),
    )


class OffsetTable(NamedTuple):
    """An alias table of a range's offsets on one grid; see `scalar.alias` for the method.

    Draw an entry uniformly, and a word. Below the entry's threshold take its first offset, and else its second. An
    offset is the rows down times the grid's width, and the columns to the right. On a periodic grid neither is
    negative, and on a closed one a negative number is its complement.
    """

    entries: NDArray[np.uint32]  # [a power of 2, threshold and two offsets]
    share: float  # of the range's weight: the rest lands on the site itself, or off a closed grid from every site
    is_symmetric: bool  # whether each offset is as likely as its opposite


@per_habitat
def offset_table(habitat: Habitat, reach: Range) -> OffsetTable:
    offsets, weights = reach.offsets, reach.weights
    is_symmetric = np.array_equal(offsets, -offsets[::-1]) and np.array_equal(weights, weights[::-1])
    if habitat.periodic:
        sites, merged = np.unique(np.ravel_multi_index(tuple(offsets.T), habitat.shape, "wrap"), return_inverse=True)
        offsets = np.transpose(np.divmod(sites, habitat.shape[1]))
        weights = np.asarray(np.bincount(merged, weights), float)
    lands = offsets.any(axis=1) & (abs(offsets) < habitat.shape).all(axis=1) & (weights > 0)
    if not lands.any():
        return OffsetTable(np.zeros((0, 5), np.uint32), 0.0, is_symmetric)
    offsets, weights = offsets[lands] * np.array([habitat.shape[1], 1], np.intp), weights[lands]
    thresholds, aliases = _alias_table(weights)
    own = np.where(np.arange(len(aliases)) < len(offsets), np.arange(len(aliases)), aliases)
    entries = np.column_stack([thresholds, offsets[own], offsets[aliases]]).astype(np.uint32)
    return OffsetTable(entries, math.fsum(weights.tolist()), is_symmetric)


def _alias_table(weights: Floats) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """Thresholds out of 2^32, and aliases, for a power of 2 of entries.

    The light entries draw on the heavy ones in order, and a heavy one that is overdrawn draws on the next. So running
    totals give every alias at once, in exact integers.
    """
    size, whole = max(1 << (len(weights) - 1).bit_length(), 2), 2**32
    totals = weights.cumsum()
    mass = np.diff(np.rint(totals / totals[-1] * (size * whole)).astype(np.int64), prepend=0)
    mass = np.pad(mass, (0, size - len(mass)))
    light, heavy = np.flatnonzero(mass < whole), np.flatnonzero(mass > whole)
    lacking, spare = np.append(0, (whole - mass[light]).cumsum()), (mass[heavy] - whole).cumsum()
    thresholds, aliases = np.minimum(mass, whole), np.arange(size)
    aliases[light] = heavy[np.searchsorted(spare, lacking[:-1], side="right")]
    overdrawn = lacking[np.searchsorted(lacking, spare)] - spare
    thresholds[heavy] -= overdrawn
    aliases[heavy] = np.where(overdrawn > 0, np.roll(heavy, -1), heavy)
    return np.minimum(thresholds, whole - 1), aliases  # a whole entry is its own alias


def initial_thresholds(initial: Floats) -> Floats:
    """A site starts in the state that counts how many of these its uniform number reaches. Species come last."""
    thresholds: Floats = np.maximum(1 - initial[..., ::-1].cumsum(axis=-1)[..., ::-1], 0)
    return thresholds
