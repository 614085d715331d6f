"""A model's rules as the reactions of one attempt.

An attempt names a first site and one partner for each range, and each lane's variate decides which reaction it tries.
Drawing one range for the whole attempt would be exact too, but all lanes would then give birth, say, at the same time.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.habitat.ranges import Range
from lattice.model.definition import LatticeModel
from lattice.model.rules import Rule
from lattice.simulation.engines.encoding import BondReactions, RateEncoder, RuleShape, fold_rules, offset_table
from lattice_kernels.lanes.circuits.structure import Harvested, Partner, Reaction, Structure
from lattice_kernels.lanes.layout import MOST_PARTNERS, PLANE, RUN

_HUGE_LONGS = 2**32
_AHEAD_BY_PLANES = {0: 0, 2**13: 8, 2**17: 24}  # past 256 KiB and 4 MiB, a site takes ever longer to arrive

Source = Partner | Range  # where a rule's partner comes from


class LaneRules:
    """What the circuits and the acceptance tables need of a model.

    Attributes:
        reactions: With one reaction for each table of masks.
        first_tables: By reaction, and then the number of tables.
        clashes: Whether two reactions could both act in one lane.
        longest_chain: The most acceptance intervals that can come to lie end to end.
        offset_tables: By partner, for those that are drawn from one.
    """

    def __init__(self, model: LatticeModel) -> None:
        habitat, sources = model.habitat, [_source(model, rule) for rule in model.rules]
        partners = _partners(model, sources)
        folded = fold_rules(_shapes(model, sources, partners), len(model.species) + 1)
        rules = [model.rules[index] for index in folded.rules]
        partner_of = [partners.index(source) if (source := sources[index]) else 0 for index in folded.rules]
        self.first_tables = np.cumsum([0, *(len(rule.columns) for rule in rules)])
        self.reactions = _by_table(model, folded, self.first_tables)
        self.encoder = RateEncoder(model, self.reactions, pairs_anywhere=Partner.ANYWHERE in partners)
        self.clashes = _clashes(folded.covers, np.array(partner_of))
        self.longest_chain = _longest_chain(self.clashes)
        self.offset_tables = {
            which: offset_table(habitat, source).entries
            for which, source in enumerate(partners)
            if isinstance(source, Range)
        }
        reactions = [
            Reaction(
                channels=tuple(channel for channel in folded.channels if channel.reaction == index),
                partner=partner_of[index],
                table=int(self.first_tables[index]),
                near=tuple(tuple(sorted(states)) for states in rule.near),
            )
            for index, rule in enumerate(rules)
        ]
        counts_neighbours, planes = any(rule.near for rule in rules), len(model.species).bit_length()
        self.structure = Structure(
            species=len(model.species),
            reactions=tuple(reactions),
            tables=int(self.first_tables[-1]) + len(model.harvests),
            harvests=tuple(Harvested(harvest.state, harvest.quota is not None) for harvest in model.harvests),
            partners=tuple(Partner.RANGE if isinstance(source, Range) else source for source in partners),
            neighbours=_neighbours(model) if counts_neighbours else (),
            most_neighbours=habitat.coordination if counts_neighbours else 0,
            is_periodic=habitat.periodic,
            has_mask=habitat.sites < habitat.classes.size,
            has_zones=len(self.encoder.zones) > 0,
            is_huge=(habitat.classes.size + RUN) * planes * PLANE >= _HUGE_LONGS,
            ahead=max(ahead for least, ahead in _AHEAD_BY_PLANES.items() if habitat.sites * planes > least),
        )


def _source(model: LatticeModel, rule: Rule) -> Source | None:
    """None if the rule has no partner, or can never find one."""
    if len(rule.before) == 1 or model.habitat.sites == 1:
        return None
    if (its_range := model.range_of(rule)).is_all:
        return Partner.ANYWHERE
    if rule.range is None and model.habitat.steps and not rule.near:
        return Partner.FORWARD
    return its_range if offset_table(model.habitat, its_range).share else None


def _partners(model: LatticeModel, sources: list[Source | None]) -> list[Source]:
    """The distinct sources. A forward neighbour comes first, as it is the cheapest to draw."""
    partners = sorted(dict.fromkeys(filter(None, sources)), key=lambda source: source is not Partner.FORWARD)
    if len(partners) > MOST_PARTNERS:
        raise ModelError(
            f"the rules have {len(partners)} different ranges, but the lanes engine takes {MOST_PARTNERS}",
            remedy='use engine "scalar"',
        )
    if not partners and model.habitat.steps and not any(rule.near for rule in model.rules):
        return [Partner.FORWARD]  # single-site rules then act on two sites in each attempt
    return partners


def _shapes(model: LatticeModel, sources: list[Source | None], partners: list[Source]) -> tuple[RuleShape, ...]:
    habitat, shapes = model.habitat, []
    # Every site is then the first partner as often as any other.
    is_seamless = partners[:1] == [Partner.ANYWHERE] or (habitat.periodic and habitat.sites == habitat.classes.size)
    for index, (rule, source) in enumerate(zip(model.rules, sources, strict=True)):
        if len(rule.before) == 1:
            place, share, is_symmetric = len(partners), 1.0, is_seamless and bool(partners)
        elif isinstance(source, Range):
            place, (_, share, is_symmetric) = partners.index(source), offset_table(habitat, source)
        elif source:
            place, share, is_symmetric = partners.index(source), 1.0, True
        else:
            continue
        # Neighbours are counted round the first site only.
        shapes.append((place, RuleShape(index, rule.before, rule.after, is_symmetric and not rule.near, share)))
    # The acceptance intervals of one partner's rules can overlap, and single-site rules follow them all.
    return tuple(shape for _, shape in sorted(shapes))


def _by_table(model: LatticeModel, folded: BondReactions, first_tables: NDArray[np.intp]) -> BondReactions:
    """Give each reaction one table for each column of its rule's rates."""
    sizes = np.diff(first_tables)
    first_columns = np.array([model.rule_columns[index].start for index in folded.rules], np.intp)
    covers, base = folded.covers.repeat(sizes, axis=0), model.habitat.coordination + 1
    for index, start, size in zip(folded.rules, first_tables, sizes, strict=False):
        if (rule := model.rules[index]).near and len(rule.before) == 1:
            # It needs a counted state at hand, as a pair rule does. That lets an extinct lattice be seen to be frozen.
            counts = np.unravel_index(np.arange(size), (base,) * len(rule.near))
            for states, count in zip(reversed(rule.near), reversed(counts), strict=True):
                covers[start + np.flatnonzero(count), rule.before[0]] = np.isin(range(covers.shape[1]), list(states))
    return replace(
        folded,
        channels=tuple(channel._replace(reaction=int(first_tables[channel.reaction])) for channel in folded.channels),
        rules=(first_columns - first_tables[:-1]).repeat(sizes) + np.arange(first_tables[-1]),
        shares=folded.shares.repeat(sizes),
        covers=covers,
    )


def _clashes(covers: NDArray[np.bool_], partners: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Reactions with one partner clash on a pair of states, and others on the state of the first site."""
    pairs, firsts = covers.reshape(len(covers), covers.shape[1] ** 2), np.logical_or.reduce(covers, axis=2)
    return np.where(np.equal.outer(partners, partners), pairs @ pairs.T, firsts @ firsts.T)


def _longest_chain(clashes: NDArray[np.bool_]) -> int:
    depths = np.zeros(len(clashes), int)
    for index, others in enumerate(clashes):
        depths[index] = depths[others].max() + 1
    return int(depths.max(initial=0))


def _neighbours(model: LatticeModel) -> tuple[tuple[int, int], ...]:
    """The counted offsets, less those that reach past a closed grid from every site."""
    offsets, shape = model.habitat.range.offsets, model.habitat.shape
    within = np.fmod(offsets, shape) if model.habitat.periodic else offsets[(abs(offsets) < shape).all(axis=1)]
    return tuple(map(tuple, within.tolist()))
