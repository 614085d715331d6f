"""Write census.csv: a made-up survey of one run of the lattice, whose true rates are known."""

from pathlib import Path

import numpy as np
import pandas as pd

import lattice

TRUTH = {"r": 0.5, "s": 0.3, "kappa": 0.05}
YEARS = np.arange(1995, 2025)
SPREAD = 0.08
MISSED = 2020  # no survey

landings = np.linspace(0.002, 0.02, len(YEARS)).round(4)
history = pd.DataFrame({"year": YEARS, "landings": landings})
model = lattice.load("rugumisa2012", {**TRUTH, "habitat.size": 64})
path = Path(__file__).with_name("census.csv")
history.to_csv(path, index=False)
model = model.replace({"varying.h": {"file": str(path), "column": "landings"}})

run = lattice.simulate(model, time=len(YEARS) - 1, replicas=1, seed=2, engine="scalar")
density = run.density.sum("patch").isel(replica=0).values
survey = pd.DataFrame(density * np.random.default_rng(1).lognormal(0, SPREAD, density.shape), columns=model.species)
survey[YEARS == MISSED] = np.nan
table = pd.concat([history["year"], survey.round(4), history["landings"]], axis=1)
path.write_text("# Made up by make_census.py. All are shares of the habitat's sites.\n" + table.to_csv(index=False))
