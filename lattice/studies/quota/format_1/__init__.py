"""Recovering the trials of a quota search that the first release left unfinished.

Its batches do not say which quota they tried. That follows from the trials before them, so its search is kept here to
be played again. Nothing in it may change.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

from lattice.studies.quota.format_1.search import search
from lattice.studies.quota.search import Trial


class _Unfinished(Exception):
    pass


def recover_trials(
    stored: Callable[[int, float], Trial], replicas: int, risk: float, guess: float, ceiling: float
) -> list[Trial]:
    """The trials in their order, as far as the first step of the search in which some replicas are missing.

    `stored` gives what there is of the trial with that number and quota. `replicas` is the size of the smallest.
    """
    trials: list[Trial] = []

    def replay(quotas: Sequence[float], size: int) -> list[Trial]:
        step = [stored(len(trials) + index, quota) for index, quota in enumerate(quotas)]
        trials.extend(step)
        if any(trial.replicas < size * replicas for trial in step):
            raise _Unfinished
        return step

    with suppress(_Unfinished):
        search(replay, risk, guess, ceiling)
    return trials
