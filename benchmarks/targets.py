"""The headline ratios, all through `simulate` to time 200 with a record every unit of time."""

from functools import partial

import numpy as np

import lattice
from benchmarks import baseline
from benchmarks.timing import case, in_turns, ratio, spread
from examples.lake.make_maps import draw_lake

_TIME = 200
_SPEED_UPS = [
    ("lanes", 128, 0),
    ("lanes", 128, 0.0005),
    ("lanes", 128, 0.004),
    ("lanes", 128, 0.05),
    ("lanes", 512, 0),
    ("scalar", 128, 0),
]
_REPLICAS = {"lanes": 256, "scalar": 16}


def _run(model, engine, replicas=None, workers=1):
    return partial(lattice.simulate, model, _TIME, 1, replicas or _REPLICAS[engine], 1, engine, workers)


def measure(quick: bool) -> dict:
    rounds, found = 3 if quick else 21, {}
    _run(case(32), "lanes")()  # the first result makes xarray import more
    for engine, side, h in _SPEED_UPS:
        replicas = _REPLICAS[engine] if side == 128 else 64
        seconds = in_turns(
            {"ours": _run(case(side, h), engine, replicas), "baseline": baseline.prepare(side, _TIME)}, rounds
        )
        nanoseconds = spread(seconds["ours"], 1e9 / side**2 / _TIME / replicas)["median"]
        found[f"{engine}, {side} x {side}, h = {h}: times the baseline"] = ratio(
            seconds["baseline"], seconds["ours"], replicas
        ) | {"ns": nanoseconds}

    seconds = in_turns({count: _run(case(128, 0.004), "lanes", 1024, count) for count in (1, 2)}, rounds)
    found["two workers: times one"] = ratio(seconds[1], seconds[2])

    if quick:
        return found

    water, reserve = draw_lake(256, 256)
    for h in (0, 0.004):
        lake = case(256, h, **{"habitat.mask": water, "habitat.reserve": reserve})
        full = case(256, h, **{"habitat.reserve": reserve.sum() / water.sum()})
        seconds = in_turns({"lake": _run(lake, "lanes", 64), "full": _run(full, "lanes", 64)}, rounds)
        found[f"lanes on a lake, h = {h}: speed per habitat site over a full grid's"] = ratio(
            seconds["full"], seconds["lake"], water.mean()
        )

    seconds = in_turns({128: _run(case(128), "scalar", 128), 4096: _run(case(4096), "scalar", 1)}, 3)
    found["scalar at 4096 x 4096: cost per site over 128 x 128"] = ratio(seconds[4096], seconds[128], 128**3 / 4096**2)
    return found


def check_densities(others: dict[str, list[float]]) -> dict:
    """Hold each contender's final densities to the lanes ensemble. `others` are the peers'."""
    finals = {
        "baseline": np.bincount(baseline.prepare(128, _TIME)().ravel(), minlength=4)[1:] / 128**2,
        "scalar": _run(case(128), "scalar", 1)().density[0, -1].sum("patch").values,
        **others,
    }
    expected, found = lattice.summarize(_run(case(128), "lanes")().density[:, -1].sum("patch")), {}
    for name, densities in finals.items():
        gap = float((abs(np.asarray(densities) - expected["mean"]) / expected.sd).max())
        if gap > 4.5:
            raise SystemExit(f"{name} ended at {densities}, {gap:.1f} standard deviations from the ensemble")
        found[name] = {"densities": np.round(densities, 4).tolist(), "standard_deviations_from_lanes": gap}
    return found
