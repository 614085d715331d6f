"""The random draws that [uncertain] and [varying] may call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Distribution(NamedTuple):
    """How a draw is made from standard noise: `join(first argument, vary(noise, *arguments[reads]))`.

    The two steps let the costly one be done far ahead, even when the mean waits on the stock.
    """

    arguments: tuple[str, ...]
    requirement: str
    is_valid: Callable[..., Any]  # of arguments[reads]
    mean: Callable[..., Any]
    noise: str  # a method of numpy's Generator
    reads: slice
    vary: Callable[..., Any]
    join: Callable[..., Any] | None

    def checked(self, value: Any, *read: Any) -> Any:
        """`value`, but NaN where `read`, which is arguments[reads], fails the requirement."""
        valid = self.is_valid(*read)
        return value if np.all(valid) else np.where(valid, value, np.nan)

    def checked_mean(self, *arguments: Any) -> Any:
        """What stands in for the draw where nothing is random."""
        return self.checked(self.mean(*arguments), *arguments[self.reads])

    def checked_vary(self, noise: Any, *read: Any) -> Any:
        """The first of the two steps."""
        return self.checked(self.vary(noise, *read), *read)


def _lognormal_factor(noise: Any, cv: Any) -> Any:
    variance = np.log1p(cv * cv)
    return np.exp(np.sqrt(variance) * noise - variance / 2)


DRAWS = {
    "normal": Distribution(
        ("mean", "sd"),
        "sd must not be negative",
        is_valid=lambda sd: sd >= 0,
        mean=lambda mean, _: mean,
        noise="standard_normal",
        reads=slice(1, 2),
        vary=np.multiply,
        join=np.add,
    ),
    "lognormal": Distribution(
        ("mean", "cv"),
        "cv must not be negative",
        is_valid=lambda cv: cv >= 0,
        mean=lambda mean, _: mean,
        noise="standard_normal",
        reads=slice(1, 2),
        vary=_lognormal_factor,
        join=np.multiply,
    ),
    "uniform": Distribution(
        ("low", "high"),
        "low must not be above high",
        is_valid=np.less_equal,
        mean=lambda low, high: (low + high) / 2,
        noise="random",
        reads=slice(0, 2),
        vary=lambda noise, low, high: low + (high - low) * noise,
        join=None,
    ),
    "chance": Distribution(
        ("p",),
        "p must be from 0 to 1",
        is_valid=lambda p: (p >= 0) & (p <= 1),
        mean=lambda p: p,
        noise="random",
        reads=slice(0, 1),
        vary=lambda noise, p: (noise < p).astype(float),
        join=None,
    ),
}
