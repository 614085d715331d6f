"""Which of three reserves of equal area feeds the fishery best? Run `python best_reserve.py`.

The quota empties the open patch of prey1 within the first half of the run. After that, the catch is what spills out of
the reserve.
"""

from pathlib import Path

import pandas as pd

import lattice

HERE = Path(__file__).parent
RESERVES = ("North-east bay", "West bay", "Open water")


def compare_reserves(time: float = 200, replicas: int = 256) -> pd.DataFrame:
    """The catch of prey1 per habitat site in the second half of the run, for each reserve, the best first."""
    model = lattice.load(HERE / "lake.toml")
    reserves = [{"file": HERE / "reserves.geojson", "where": {"NAME": name}} for name in RESERVES]
    runs = lattice.sweep(model, {"habitat.reserve": reserves}, time=time, every=time / 2, replicas=replicas, seed=1)
    catch = runs.catch.sel(species="prey1").diff("time").isel(time=-1)
    # Replicas that are run together are slightly alike, and the design effect says by how much.
    error = (catch.var("replica", ddof=1) * runs.design_effect / replicas) ** 0.5
    table = pd.DataFrame({"catch": catch.mean("replica"), "+/- (95%)": 1.96 * error}, RESERVES)
    return table.sort_values("catch", ascending=False)


if __name__ == "__main__":
    ranking = compare_reserves()
    print(ranking.round(4), f"Best: {ranking.index[0]}", sep="\n")
