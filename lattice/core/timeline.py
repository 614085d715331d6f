"""The times at which a run is recorded."""

import numpy as np
from numpy.typing import NDArray

from lattice.core.arguments import finite, positive
from lattice.core.errors import ModelError

MAX_RECORDS = 10_000_000


def record_times(time: float, every: float) -> NDArray[np.float64]:
    """0, `every`, 2 `every` and so on, ending exactly at `time`."""
    time, every = finite("time", time), positive("every", every)
    if time < 0:
        raise ModelError(f"time = {time:g} must not be negative")
    if time / every > MAX_RECORDS:
        raise ModelError(f"time = {time:g} with every = {every:g} makes more than {MAX_RECORDS:,} records; raise every")
    steps = np.arange(np.ceil(time / every * (1 - 1e-12))) * every
    # Rounded, so that the third step of 0.1 can be selected as 0.3.
    return np.append(np.round(steps, min(300, 12 - int(np.floor(np.log10(time or 1))))), time)
