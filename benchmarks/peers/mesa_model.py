"""The benchmark case as Mesa agents. Random agents act at the ticks of one Poisson clock, so it is exact."""

import json
import sys
import time

import mesa
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

BIRTH, CONVERSION = (0.4, 0.33), (0.1, 0.125)
PREDATION, MIGRATION, DEATH = 0.8, 0.2, 0.01
PREDATOR, ACTION_RATE = 2, PREDATION + DEATH


class Animal(CellAgent):
    def __init__(self, model, cell, species):
        super().__init__(model)
        self.cell, self.species, self.place = cell, species, len(model.living)
        model.living.append(self)

    def die(self):
        # A list with constant-time removal, since Mesa's own set cannot be sampled in constant time.
        last = self.model.living.pop()
        if last is not self:
            self.model.living[self.place], last.place = last, self.place
        self.remove()

    def act(self):
        luck, cell = self.random.random() * ACTION_RATE, self.cell.neighborhood.select_random_cell()
        if self.species != PREDATOR:
            if luck < MIGRATION and cell.is_empty:
                self.cell = cell
            elif luck < MIGRATION + BIRTH[self.species] and cell.is_empty:
                Animal(self.model, cell, self.species)
        elif luck >= PREDATION:
            self.die()
        elif not cell.is_empty and (prey := cell.agents[0]).species != PREDATOR:
            if luck < CONVERSION[prey.species]:
                prey.species = PREDATOR
            else:
                prey.die()


side, duration = map(int, sys.argv[1:])
model = mesa.Model(rng=1)
model.living = []
for cell in OrthogonalMooreGrid((side, side), torus=True, random=model.random).all_cells:
    if (species := model.random.choices([0, 1, PREDATOR, None], [0.3, 0.3, 0.1, 0.3])[0]) is not None:
        Animal(model, cell, species)
now, began = 0.0, time.perf_counter()
while (now := now + model.random.expovariate(ACTION_RATE * len(model.living))) < duration:
    model.random.choice(model.living).act()
seconds = time.perf_counter() - began
densities = [sum(animal.species == species for animal in model.living) / side**2 for species in range(3)]
print(json.dumps({"seconds": seconds, "densities": densities}))
