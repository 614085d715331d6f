"""The benchmark case in python-kmos, on its default back end `local_smart`. It builds in the working folder."""

import itertools
import json
import subprocess
import sys
import time

import numpy as np
from kmos.types import Action, Condition, Project, Site

STATES = ("empty", "prey1", "prey2", "predator")
PAIR_RULES = [
    ("prey1 empty", "prey1 prey1", 0.4),
    ("prey2 empty", "prey2 prey2", 0.33),
    ("prey1 empty", "empty prey1", 0.2),
    ("prey2 empty", "empty prey2", 0.2),
    ("prey1 predator", "predator predator", 0.1),
    ("prey1 predator", "empty predator", 0.7),
    ("prey2 predator", "predator predator", 0.125),
    ("prey2 predator", "empty predator", 0.675),
]

project = Project()
project.set_meta(author="lattice-harvest", email="none", model_name="rugumisa", model_dimension=2)
for state in STATES:
    project.add_species(name=state)
project.add_layer(name="grid").sites.append(Site(name="site", pos="0.5 0.5 0.5", default_species="empty"))


def add_process(offsets, before, after, rate):
    places = [project.lattice.generate_coord(f"site.({x},{y},0).grid") for x, y in offsets]
    project.add_process(
        name=f"event{len(project.process_list)}",
        conditions=[Condition(coord=place, species=state) for place, state in zip(places, before, strict=True)],
        actions=[
            Action(coord=place, species=new)
            for place, old, new in zip(places, before, after, strict=True)
            if old != new
        ],
        rate_constant=repr(rate),
    )


add_process([(0, 0)], ["predator"], ["empty"], 0.01)
for (before, after, rate), offset in itertools.product(PAIR_RULES, itertools.product((-1, 0, 1), repeat=2)):
    if any(offset):
        add_process([(0, 0), offset], before.split(), after.split(), rate / 8)
project.save("rugumisa.xml")
subprocess.run(["kmos", "export", "rugumisa.xml", "built"], input=b"n\n", check=True, capture_output=True)
sys.path.insert(0, "built")

from kmos.run import KMC_Model  # noqa: E402 - it imports the model that was just built

side, duration = map(int, sys.argv[1:])
with KMC_Model(size=side, print_rates=False, banner=False) as model:
    codes = [int(getattr(model.proclist, state)) for state in STATES]
    model._set_configuration(np.random.default_rng(1).choice(codes, (side, side, 1, 1), p=[0.3, 0.3, 0.3, 0.1]))
    began = time.perf_counter()
    while model.base.get_kmc_time() < duration:
        model.do_steps(1000)
    seconds, grid = time.perf_counter() - began, model._get_configuration()
print(
    json.dumps({"seconds": seconds, "densities": [float(np.mean(grid == code)) for code in codes[1:]]}),
    flush=True,
)
