"""Timing contenders fairly on a noisy machine."""

import statistics
import time
from collections.abc import Callable, Hashable, Mapping

import lattice


def case(side: int, h: float = 0, **settings) -> lattice.Model:
    """The benchmark case. Its predators die slowly, so that it stays active."""
    return lattice.load("rugumisa2012", {"kappa": 0.01, "h": h, "habitat.size": side, **settings})


def in_turns(contenders: Mapping[Hashable, Callable[[], object]], rounds: int) -> dict[Hashable, list[float]]:
    """Seconds for each contender in each round. They take turns, so that noise falls on all alike."""
    seconds = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - began)
    return seconds


def spread(values: list[float], scale: float = 1) -> dict[str, float]:
    scaled = [value * scale for value in values]
    return {"median": statistics.median(scaled), "low": min(scaled), "high": max(scaled)}


def ratio(above: list[float], below: list[float], scale: float = 1) -> dict[str, float]:
    """Of timings from the same rounds."""
    return spread([one / other for one, other in zip(above, below, strict=True)], scale)
