"""Which states must be listed, and a model's rules as the moves that their sites attempt."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.habitat.habitat import Habitat
from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates
from lattice.model.rules import Rule
from lattice.simulation.engines.encoding import encode_geometry, offset_table
from lattice_kernels.bonds import ANY
from lattice_kernels.scalar import lists
from lattice_kernels.scalar.lists import AS_FIRST, AS_NEIGHBOUR, AS_PARTNER, UNLIST, WHOLE, Frame, ListRules
from lattice_kernels.scalar.sites import LISTED, STATES

Floats = NDArray[np.float64]


class _Span(NamedTuple):
    """One range's part of the alias table of offsets."""

    start: int
    mask: int  # its entries, less 1
    share: float  # of its weight, which can land on a site


_OWN_SITE = _Span(0, 0, 1.0)
_LEAVES = -(2**63)  # the sign of an effect


class _Move(NamedTuple):
    """One rule, as a site in one listed state attempts it."""

    span: _Span  # from which the attempt draws its other site
    states: tuple[int, int]  # of the listed site and that other
    fields: NDArray[np.int32]  # as the kernel takes them
    effect: int  # likewise, but for the move's row
    scale: float  # from the rule's rate to that of these attempts
    weights: Floats  # by column: its rate is at most the largest product of these with the rates


class _Plan(NamedTuple):
    """Who attempts what; see `ListRules`. It holds for as long as the same rates are above 0."""

    moves: NDArray[np.int32]
    effects: NDArray[np.int64]
    move_of: NDArray[np.intp]  # by case
    ranges: NDArray[np.int64]
    layers: NDArray[np.intp]  # by move, as are the next two
    scales: Floats
    weights: Floats


class ListEncoder:
    """Turns `Rates` into what the kernel for lists needs. Threads may share it."""

    def __init__(self, model: LatticeModel) -> None:
        self.model = model
        self._harvested = np.array([harvest.state for harvest in model.harvests], np.int64)
        self._listed: dict[tuple[bytes, bytes, tuple[int, ...]], int] = {}
        self._plans: dict[tuple[bytes, int], _Plan] = {}

    @cached_property
    def frame(self) -> Frame:
        habitat, width = self.model.habitat, self.model.habitat.shape[1]
        counted = habitat.range.offsets[: None if any(rule.near for rule in self.model.rules) else 0]
        return Frame(
            columns=width,
            reciprocal=(-(-(2**64) // width) + 2**63) % 2**64 - 2**63,
            size=habitat.classes.size,
            periodic=habitat.periodic,
            habitat_sites=habitat.sites,
            sites=encode_geometry(habitat, False).sites,
            offsets=self._offsets[0].ravel(),
            neighbours=_shortest(habitat, counted * np.array([width, 1], np.intp)),
            is_fished=np.array(habitat.fished),
        )

    def listed_states(self, rates: Rates, totals: Sequence[int]) -> int:
        """A bit for each, on a lattice with these `totals` by state. The commonest is left out if it can be."""
        is_possible = rates.rules[0].any(axis=0)
        is_harvested = (rates.quota[0] > 0) & rates.effort[0].any(axis=0)
        commonest = totals.index(max(totals))
        order = tuple(sorted(range(len(totals)), key=lambda state: (state != commonest, not totals[state])))
        if (key := (is_possible.tobytes(), is_harvested.tobytes(), order)) not in self._listed:
            harvested, inert = self._harvested[is_harvested].tolist(), set[int]()
            for state in order:
                if state not in harvested and self._are_inert(inert | {state}, is_possible):
                    inert.add(state)
            self._listed[key] = _bits(set(order) - inert)
        return self._listed[key]

    def encode(self, listed_states: int, rates: Rates) -> ListRules:
        is_possible = rates.rules[0].any(axis=0)
        if (key := (is_possible.tobytes(), listed_states)) not in self._plans:
            inert = {state for state in range(len(self.model.species) + 1) if not listed_states >> state & 1}
            self._plans[key] = self._new_plan(inert, is_possible)
        plan = self._plans[key]
        by_class = np.array(rates.rules[0], order="C")
        bounds = np.zeros(len(plan.ranges))
        np.maximum.at(bounds, plan.layers, (plan.weights * by_class.max(axis=0)).max(axis=1, initial=0))
        ends = bounds.cumsum()
        attempt_rate = max(float(ends[-1]), 1e-200)
        starts = ((ends - bounds) / attempt_rate * WHOLE).astype(np.int64)
        scales = plan.scales * (WHOLE / attempt_rate)
        spans = np.minimum(by_class[:, plan.moves[:, lists.COLUMN]] * scales, WHOLE)
        thresholds = np.zeros((len(by_class) + 1, len(scales)), np.int64)
        thresholds[1:] = starts[plan.layers] + spans.astype(np.int64)
        thresholds[:, UNLIST] = WHOLE
        effort = np.array(rates.effort[0], order="C")
        return ListRules(
            attempt_rate=attempt_rate,
            moves=plan.moves.ravel(),
            effects=plan.effects,
            thresholds=thresholds.take(plan.move_of, axis=1),
            ranges=plan.ranges.ravel(),
            starts=starts,
            scales=scales,
            rates=by_class,
            harvested=self._harvested,
            quota=rates.quota[0] * self.model.habitat.sites,
            effort=effort,
            highest_effort=effort.max(axis=0),
        )

    def _are_inert(self, states: set[int], is_possible: NDArray[np.bool_]) -> bool:
        """Whether nothing can happen among sites that hold only `states`."""
        return not any(
            (is_possible[columns] & (self._fewest_listed(rule, states) == 0)).any()
            for rule, columns in zip(self.model.rules, self.model.rule_columns, strict=True)
            if states.issuperset(rule.before)
        )

    def _fewest_listed(self, rule: Rule, inert: set[int]) -> NDArray[np.int64]:
        """For each column of `rule`, how many of the first site's neighbours must at least be in listed states."""
        shape = (self.model.habitat.coordination + 1,) * len(rule.near)
        fewest = np.zeros(shape, np.int64)
        for counted, counts in zip(rule.near, np.indices(shape), strict=True):
            if inert.isdisjoint(counted):
                fewest = np.maximum(fewest, counts)
        return fewest.ravel()

    def _new_plan(self, inert: set[int], is_possible: NDArray[np.bool_]) -> _Plan:
        listed = [state for state in range(len(self.model.species) + 1) if state not in inert]
        moves = [move for state in listed for move in self._moves_of(state, inert, is_possible)]
        blank = np.zeros((STATES, STATES), np.intp)
        blank[list(inert)] = UNLIST
        spans, tables, layers = [moves[0].span if moves else _OWN_SITE], [blank.copy()], [0] * (UNLIST + 1)
        for move in moves:  # each joins the first layer that has its range, and room for it
            fitting = (n for n, span in enumerate(spans) if span == move.span and not tables[n][move.states])
            if (layer := next(fitting, len(spans))) == len(spans):
                spans.append(move.span)
                tables.append(blank.copy())
            tables[layer][move.states] = len(layers)
            layers.append(layer)
        fixed = np.zeros((UNLIST + 1, lists.MOVE_COLUMNS), np.int32)
        effects = np.array([0, LISTED + _LEAVES, *(move.effect for move in moves)], np.int64)
        effects |= np.arange(len(effects), dtype=np.int64) * lists.MOVE_COLUMNS << lists.MOVE
        return _Plan(
            moves=np.vstack([fixed, *(move.fields for move in moves)]),
            effects=effects[np.ravel(tables)],
            move_of=np.ravel(tables),
            ranges=np.array([(span.start, span.mask) for span in spans], np.int64),
            layers=np.array(layers),
            scales=np.array([0.0] * len(fixed) + [move.scale for move in moves]),
            weights=np.vstack([np.zeros((len(fixed), len(is_possible))), *(move.weights for move in moves)]),
        )

    def _moves_of(self, state: int, inert: set[int], is_possible: NDArray[np.bool_]) -> Iterator[_Move]:
        """Those of a listed `state`. Each event belongs to exactly one role."""
        model, spans = self.model, self._offsets[1]
        coordination = model.habitat.coordination
        for rule, columns in zip(model.rules, model.rule_columns, strict=True):
            (first, second), (new_first, new_second) = (*rule.before, ANY)[:2], (*rule.after, ANY)[:2]
            forward, backward = (_OWN_SITE,) * 2 if second == ANY else spans[model.ranges.index(model.range_of(rule))]
            scale, weights = forward.share, np.zeros(len(is_possible))
            weights[columns] = is_possible[columns]
            if first == state:
                role, span, other = AS_FIRST, forward, rule.before[-1]
                effect = _effect(rule.before, rule.after, inert)
            elif first in inert and second == state:
                role, span, other = AS_PARTNER, backward, first
                effect = _effect(rule.before[::-1], rule.after[::-1], inert)
            elif inert.issuperset(rule.before):
                role, span, other, effect = AS_NEIGHBOUR, spans[0][1], first, 0
                scale *= coordination * span.share
                weights[columns] /= np.maximum(self._fewest_listed(rule, inert), 1)
            else:
                continue
            if scale and weights.any():
                counted, also_counted = (0, 0, *map(_bits, rule.near))[-2:]
                fields = np.zeros(lists.MOVE_COLUMNS, np.int32)
                fields[:STATES] = np.bincount(rule.after, minlength=STATES) - np.bincount(rule.before, minlength=STATES)
                fields[lists.ROLE : lists.NEW_SECOND + 1] = role, first, second, new_first, new_second
                fields[lists.OFFSETS : lists.COLUMN + 1] = forward.start, forward.mask, columns.start
                fields[lists.COUNTED : lists.ALSO_COUNTED + 1] = counted, coordination + 1, also_counted
                effect |= lists.COUNTS_NEIGHBOURS * bool(rule.near)
                yield _Move(span, (state, other), fields, effect, scale, scale * weights)

    @cached_property
    def _offsets(self) -> tuple[NDArray[np.int64], list[tuple[_Span, _Span]]]:
        """The alias tables of all the model's ranges, one after another; and where each is, forward and reversed."""
        habitat, spans = self.model.habitat, []
        tables = [np.zeros((1, 5), np.int64), np.array([[0, 0, lists.ANYWHERE, 0, lists.ANYWHERE]], np.int64)]
        for reach in self.model.ranges:
            if reach.is_all:
                spans.append((_Span(1, 0, float(habitat.sites > 1)),) * 2)
                continue
            entries, share, is_symmetric = offset_table(habitat, reach)
            offsets = _shortest(habitat, entries[:, 1:].view(np.int32).reshape(-1, 2)).reshape(-1, 4)
            ways = []
            for sign in (1,) if is_symmetric else (1, -1):
                ways.append(_Span(sum(map(len, tables)), len(entries) - 1, share))
                tables.append(np.column_stack([entries[:, 0], sign * offsets]))
            spans.append((ways[0], ways[-1]))
        return np.concatenate(tables), spans


def _effect(before: Sequence[int], after: Sequence[int], inert: set[int]) -> int:
    """What a move does to its sites, of which the listed one comes first."""
    effect = (before[0] ^ after[0]) + (LISTED + _LEAVES) * (after[0] in inert)
    if len(before) == 2:
        effect |= (before[1] ^ after[1]) << lists.OTHER_FLIPS | LISTED * (after[1] not in inert) << lists.OTHER_FLAG
    return effect


def _shortest(habitat: Habitat, offsets: NDArray[np.integer]) -> NDArray[np.int64]:
    """Offsets of rows times the width, and columns, as a `Frame` has them. Each goes the short way round a torus."""
    offsets, sizes = np.array(offsets, np.int64, order="C"), np.array([habitat.classes.size, habitat.shape[1]])
    if habitat.periodic:
        offsets %= sizes
        offsets -= sizes * (2 * offsets > sizes)
    offsets[:, 0] += offsets[:, 1]
    return np.asarray(offsets, np.int64)


def _bits(states: frozenset[int] | set[int]) -> int:
    return sum(1 << state for state in states)
