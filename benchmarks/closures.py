"""How long `solve` takes on the Rugumisa preset to time 200, under each closure."""

from time import perf_counter

from lattice import load, solve
from lattice.meanfield.closures import CLOSURES


def measure() -> dict[str, float]:
    """Seconds, by closure. They include deriving its equations, but not imports."""
    solve(load("sir"), 1)
    model, seconds = load("rugumisa2012"), {}
    for closure in CLOSURES:
        start = perf_counter()
        solve(model, 200, method=closure)
        seconds[closure] = perf_counter() - start
    return seconds
