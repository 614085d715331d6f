"""A model's rates as alias tables, for attempts on every bond of the lattice."""

import math

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.rates import Rates
from lattice.simulation.engines.encoding import RateEncoder, encode_geometry, encode_reactions, is_plain
from lattice_kernels.scalar.advance import ScalarRules
from lattice_kernels.scalar.alias import BAND, CHANNEL, CODES, AliasTables, Outcomes, count_tables, fill_alias

# Tables grow as the square of both the zones and the states. Past this many entries, and one for each site, filling
# them for each replica or period costs more than they save.
_MOST_ENTRIES_TO_REFILL = 2**15
_LOG_RISK = 64 * math.log(2)  # minus the logarithm of the chance that `time_at_quota` is wrong about a stock


class TableEncoder:
    """Turns `Rates` into the tables for the plain rules.

    Attributes:
        is_usable: Whether all the model's rules are plain, and the tables are worth filling.
    """

    def __init__(self, model: LatticeModel) -> None:
        self.model, self.reactions = model, encode_reactions(model)
        self.encoder = RateEncoder(model, self.reactions)
        self.geometry = encode_geometry(model.habitat, bool(model.harvests))
        self._channels = np.array([*map(tuple, self.reactions.channels)], CHANNEL)
        self._harvested = np.array([harvest.state for harvest in model.harvests], np.int64)
        pairs = (len(model.species) + 1) ** 2
        most_outcomes = min(int(self.reactions.applies.sum(axis=0).max()), pairs - 1)
        self._columns = max(1 << most_outcomes.bit_length(), BAND)  # with room for "no change"
        entries = count_tables(len(model.habitat.zone_names)) * pairs * self._columns
        is_worthwhile = not model.forcing or entries <= max(_MOST_ENTRIES_TO_REFILL, model.habitat.sites)
        self.is_usable = is_worthwhile and all(is_plain(model, rule) for rule in model.rules)

    def encode(self, rates: Rates) -> ScalarRules:
        encoder, states = self.encoder, len(self.model.species) + 1
        by_reaction, quota, effort = (
            part(rates)[..., 0] for part in (encoder.reaction_rates, encoder.quota, encoder.effort)
        )
        most_caught = np.minimum(quota, effort.max(axis=0) * self.geometry.fished_sites)
        active, highest = most_caught > 0, by_reaction.max(axis=0)[self._channels["reaction"]]
        peak = (self.reactions.applies * highest[:, None, None]).sum(axis=0).max()
        harvest_rate = float(most_caught.sum())
        bond_rate = max(peak, 1e-4 * harvest_rate, 1e-200)  # the tables divide by it
        harvested, places = self._harvested[active], 2 * self._columns * count_tables(len(by_reaction)) * CODES**2
        alias = AliasTables(np.empty(places, np.uint64), np.empty((len(harvested), places), np.int8))
        chances, scratch = np.ascontiguousarray(by_reaction / bond_rate), np.empty((2, self._columns), np.int64)
        fill_alias(self._channels, chances, states, harvested, Outcomes(*scratch), alias)
        return ScalarRules(
            attempt_rate=float(bond_rate + harvest_rate),
            alias=alias,
            zones=encoder.zones,
            reacts_with=encoder.reacts_with(by_reaction),
            harvested=harvested,
            most_caught=most_caught[active],
            harvest_rate=harvest_rate,
            log_bond_share=-math.log1p(harvest_rate / bond_rate),
            effort=np.ascontiguousarray(effort[:, active]),
            highest_effort=effort.max(axis=0)[active],
        )


def time_at_quota(tables: ScalarRules, stocks: NDArray[np.int64], sites: int) -> float:
    """For how long the `stocks`, by harvest, are sure to stay so high that no zone's effort limits a catch.

    An animal is lost only to a catch, or to an attempt on its site. These are Poisson events that each take at most
    two, so Bernstein's inequality bounds the losses by m + 2 sqrt(m L) + 2 L, where m is their mean and L is
    `_LOG_RISK`. See Boucheron, Lugosi and Massart (2013), Concentration Inequalities, Oxford University Press.
    """
    lowest_effort = np.where(tables.effort > 0, tables.effort, math.inf).min(axis=0)
    spare = np.maximum(stocks - tables.most_caught / lowest_effort - _LOG_RISK, 0)
    mean_loss = np.maximum(np.sqrt(spare) - math.sqrt(_LOG_RISK), 0) ** 2
    return float((mean_loss / (2 * tables.attempt_rate * stocks / sites + tables.most_caught)).min(initial=math.inf))
