"""The headline ratios, all through `simulate` with a record every unit of time."""

from functools import partial
from typing import NamedTuple

import numpy as np

import lattice
from benchmarks import baseline, limit
from benchmarks.timing import case, in_turns, ratio, spread
from examples.lake.make_maps import draw_lake

_TIME, _SIDE = 200, 128
_FOURTH_SPECIES = {"species": ["prey1", "prey2", "predator", "egg"], "rules.egg -> predator": 0.1, "initial.egg": 0.01}
_UNCERTAIN = {f"uncertain.{name}": f"lognormal({name}, 0.1)" for name in ("r", "s", "kappa")}
_WEATHER_AND_RULE = {
    "varying.weather": "0.7 * previous(weather) + normal(0, 0.1)",
    "varying.kappa": "kappa * exp(weather)",
    "varying.h": "min(h, 0.1 * max(0, prey1.open * lognormal(1, 0.3) - 0.05))",
}


class _Row(NamedTuple):
    model: lattice.Model
    per_effective_replica: bool = False
    replicas: int = 1024
    time: int = _TIME
    engine: str = "lanes"

    def run(self, workers=1):
        return partial(lattice.simulate, self.model, self.time, 1, self.replicas, 1, self.engine, workers)


def _rows(quick: bool) -> dict[str, _Row]:
    start = np.random.default_rng(1).choice(4, (_SIDE, _SIDE), p=[0.3, 0.3, 0.3, 0.1])
    rows = {f"h = {h}": _Row(case(_SIDE, h)) for h in (0, 0.0005, 0.004, 0.05)} | {
        "the preset": _Row(lattice.load("rugumisa2012")),
        "four species": _Row(case(_SIDE, **_FOURTH_SPECIES)),
        "contact process": _Row(lattice.load("contact-process"), True),
        "start map": _Row(case(_SIDE, **{"initial.map": start}), True),
        "max_effort = 50, h = 0.004": _Row(case(_SIDE, 0.004, max_effort=50), True),
        "32 x 32": _Row(case(32)),
        "scalar": _Row(case(_SIDE), replicas=16, engine="scalar"),
    }
    return rows if quick else rows | {"512 x 512": _Row(case(512)), "2048 x 2048": _Row(case(2048), False, 256, 20)}


def _against_baseline(row: _Row, rounds: int) -> dict:
    """The baseline is always at 128 x 128. The limit makes the loads and stores of as many attempts as are needed."""
    runs, work = row.run()(), row.model.habitat.sites * row.time * row.replicas
    contenders = {"ours": row.run(), "baseline": baseline.prepare(_SIDE, _TIME)}
    if row.engine == "lanes":
        contenders["limit"] = limit.prepare(row.model, row.time)
    seconds, scale = in_turns(contenders, rounds), work / _SIDE**2 / _TIME
    found = {"ns": spread(seconds["ours"], 1e9 / work)["median"]}
    if "limit" in seconds:
        found["limit"] = ratio(seconds["baseline"], seconds["limit"], scale * 256 / row.replicas)["median"]
    if row.per_effective_replica:
        effective = lattice.summarize(runs.density[:, 1:].sum("patch")).effective_replicas
        found["design effect"] = float((row.replicas / effective).mean())
    return ratio(seconds["baseline"], seconds["ours"], scale / found.get("design effect", 1)) | found


def _relative(slower: _Row, usual: _Row, rounds: int, scale: float = 1) -> dict:
    slower.run()()  # its circuit may be new
    seconds = in_turns({"slower": slower.run(), "usual": usual.run()}, rounds)
    return ratio(seconds["slower"], seconds["usual"], scale)


def measure(quick: bool) -> dict:
    rounds, found = 3 if quick else 15, {}
    for name, row in _rows(quick).items():
        is_large = row.model.habitat.sites > _SIDE**2
        found[f"{name}: times the baseline"] = _against_baseline(row, 5 if is_large else rounds)

    fixed = _Row(case(_SIDE, 0.004))
    seconds = in_turns({count: fixed._replace(replicas=2048).run(count) for count in (1, 2)}, rounds)
    found["two workers: times one"] = ratio(seconds[1], seconds[2])
    for name, settings in (("three uncertain rates", _UNCERTAIN), ("weather and a harvest rule", _WEATHER_AND_RULE)):
        found[f"{name}: cost over fixed rates"] = _relative(_Row(case(_SIDE, 0.004, **settings)), fixed, rounds)
    bands = np.indices((_SIDE, _SIDE))[0] * 4 // _SIDE
    zones = {f"zones.band{n}": {"map": bands == n, "parameters": {"r": f"r * {1 + n / 10}"}} for n in (1, 2, 3)}
    for h in (0, 0.004):
        plain, zoned = _Row(case(_SIDE, h)), _Row(case(_SIDE, h, **zones))
        zoned.run()()
        found[f"four zones, h = {h}: speed over one's"] = _relative(plain, zoned, rounds)
    if quick:
        return found

    water, reserve = draw_lake(256, 256)
    for h in (0, 0.004):
        lake = _Row(case(256, h, **{"habitat.mask": water, "habitat.reserve": reserve}), replicas=256)
        full = _Row(case(256, h, **{"habitat.reserve": reserve.sum() / water.sum()}), replicas=256)
        lake.run()()
        found[f"a lake, h = {h}: speed per habitat site over a full grid's"] = _relative(full, lake, 7, water.mean())
    large, small = (_Row(case(side), False, replicas, _TIME, "scalar") for side, replicas in ((4096, 1), (_SIDE, 128)))
    found["scalar at 4096 x 4096: cost per site over 128 x 128"] = _relative(large, small, 1, _SIDE**3 / 4096**2)
    return found


def check_densities(others: dict[str, list[float]]) -> dict:
    """Hold each contender's final densities to the lanes ensemble. `others` are the peers'."""
    finals = {
        "baseline": np.bincount(baseline.prepare(_SIDE, _TIME)().ravel(), minlength=4)[1:] / _SIDE**2,
        "scalar": _Row(case(_SIDE), replicas=1, engine="scalar").run()().density[0, -1].sum("patch").values,
        **others,
    }
    expected, found = lattice.summarize(_Row(case(_SIDE)).run()().density[:, -1].sum("patch")), {}
    for name, densities in finals.items():
        gap = float((abs(np.asarray(densities) - expected["mean"]) / expected.sd).max())
        if gap > 4.5:
            raise SystemExit(f"{name} ended at {densities}, {gap:.1f} standard deviations from the ensemble")
        found[name] = {"densities": np.round(densities, 4).tolist(), "standard_deviations_from_lanes": gap}
    return found
