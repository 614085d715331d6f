"""The reference engine: Gillespie's direct method, written to be read. It shares no code with the others."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lattice.model.definition import LatticeModel
from lattice.model.landscape.habitat import OPEN, RESERVE
from lattice_kernels.timing import Records

Site = tuple[int, int]
Event = tuple[float, dict[Site, int], int]  # its rate, the sites' new states, and the state caught (0 for none)


class ReferenceEngine:
    width = 1

    def __init__(self, model: LatticeModel) -> None:
        self.model = model
        self.zones = {(row, column): zone for (row, column), zone in np.ndenumerate(model.habitat.zones) if zone}

    def neighbours(self, site: Site) -> list[Site]:
        habitat = self.model.habitat
        if habitat.neighbourhood == "all":
            return [other for other in self.zones if other != site]
        around = [(site[0] + sign * down, site[1] + sign * right) for down, right in habitat.steps for sign in (1, -1)]
        if habitat.periodic:
            around = [(row % habitat.shape[0], column % habitat.shape[1]) for row, column in around]
        return [other for other in around if other in self.zones]

    def events(self, grid: dict[Site, int]) -> Iterator[Event]:
        """Everything that can happen next."""
        for site, rule in itertools.product(grid, self.model.rules):
            if grid[site] != rule.before[0]:
                continue
            if len(rule.before) == 1:
                yield rule.rate.value, {site: rule.after[0]}, 0
                continue
            for other in self.neighbours(site):
                if grid[other] == rule.before[1]:
                    changes = {site: rule.after[0], other: rule.after[1]}
                    yield rule.rate.value / self.model.habitat.coordination, changes, 0
        for harvest in self.model.harvests:
            stock = [site for site in grid if grid[site] == harvest.state and self.zones[site] == OPEN]
            quota = harvest.quota.value * len(grid) if harvest.quota else math.inf
            for site in stock:
                yield min(quota / len(stock), harvest.effort.value), {site: 0}, harvest.state

    def batch(self, rng: np.random.Generator) -> "ReferenceBatch":
        return ReferenceBatch(self, rng)


class ReferenceBatch:
    def __init__(self, engine: ReferenceEngine, rng: np.random.Generator) -> None:
        self.engine, self.rng, self.now = engine, rng, 0.0
        self.grid: dict[Site, int] = {}
        self.caught = [0] * (len(engine.model.species) + 1)

    def populate(self) -> Iterator[None]:
        model = self.engine.model
        shares = [max(1 - sum(model.initial), 0), *model.initial]
        for site in self.engine.zones:
            self.grid[site] = self._choose(shares) if model.start_map is None else int(model.start_map[site])
        yield

    def advance(self, records: Records, reached: int) -> int:
        """Carry out the next event, or take the next record if that comes first."""
        events = list(self.engine.events(self.grid))
        rates = [rate for rate, _, _ in events]
        self.now += self.rng.exponential(1 / sum(rates)) if any(rates) else math.inf
        if self.now < records.times[reached]:
            _, changes, caught = events[self._choose(rates)]
            self.grid.update(changes)
            self.caught[caught] += 1
            return reached
        # Waiting times have no memory, so the one that overshot can be forgotten.
        self.now = records.times[reached]
        for site, state in self.grid.items():
            if state:
                records.counts[0, reached, (RESERVE, OPEN).index(self.engine.zones[site]), state - 1] += 1
        records.caught[0, reached] = self.caught[1:]
        return reached + 1

    def states(self, replicas: int) -> NDArray[np.uint8]:
        sites = np.ndindex(self.engine.model.habitat.shape)
        return np.array([[self.grid.get((row, column), 0) for row, column in sites]], np.uint8)

    def _choose(self, weights: list[float]) -> int:
        totals = list(itertools.accumulate(weights))
        return int(np.searchsorted(totals, self.rng.random() * totals[-1], side="right"))
