"""What the fitted model predicts for the census, with its doubt, its own chance and the noise of observation."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lattice.inference.arrays import Array
from lattice.inference.observation import predict, run_times, with_noise
from lattice.inference.problem import Problem
from lattice.inference.tasks import Bench, Evaluator
from lattice.simulation.work import Arrays

QUANTILES = (0.05, 0.5, 0.95)

_SMOOTH_TIMES = 100
_MOST_DRAWS = 1000


class Predictions(NamedTuple):
    times: Array  # those of the census, and enough others for a smooth line
    values: Array  # [draw, time, column]: one run for each draw, in the data's units
    mock: Array  # the same with the noise of observation
    spreads: Array  # [draw, column]


def predictions(
    problem: Problem, evaluate: Evaluator, points: Array, scales: Array, random: np.random.Generator
) -> Predictions:
    """Fresh runs from time 0 for the posterior's `points`. They are not told the data, and so need not follow them."""
    census, points = problem.census, points[:_MOST_DRAWS]
    smooth = np.linspace(0, census.times[-1], _SMOOTH_TIMES + 1)
    is_apart = abs(smooth[:, None] - census.times).min(axis=1) > 0.6 * smooth[1]
    times = np.union1d(census.times, smooth[is_apart])
    found = evaluate(partial(_predict, problem, times), points, context="band")
    kept = ~found["failed"]
    values, spreads = (found["values"] * scales[: len(points), None])[kept], problem.parts(points)[1][kept]
    return Predictions(times, values, with_noise(census, values, spreads, random), spreads)


def _predict(problem: Problem, times: Array, points: Array, bench: Bench) -> Arrays:
    runs = bench.run(run_times(problem.census, times), problem.ranges.given(problem.parts(points)[0]))
    return {"values": predict(problem.census, runs, times), "failed": runs.failed}
