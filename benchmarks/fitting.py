"""How long `fit` takes on all cores, and the memory that it needs."""

import tracemalloc
from time import perf_counter

import numpy as np

import lattice
from validation.calibration import RUGUMISA, census, rugumisa_census
from validation.inference import declare, quiet_fit

CYCLES = {
    "a": (0.1, 2),
    "b": (0.001, 0.2),
    "c": (0.1, 2),
    "d": (0.001, 0.2),
    "initial.hare": (5, 100),
    "initial.lynx": (1, 50),
}


def _cycling_census() -> tuple[lattice.Model, object]:
    """Twenty years of Lotka and Volterra's cycles. The priors are wide, so there are false peaks to get past."""
    model = declare(
        species=["hare", "lynx"],
        parameters={"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024},
        equations={"hare": "a * hare - b * hare * lynx", "lynx": "d * hare * lynx - c * lynx"},
        initial={"hare": 34, "lynx": 6},
    )
    return model, census(model, 20, 0.2, np.random.default_rng(1))


CASES = {
    "three rates on a lattice of 64 x 64": (rugumisa_census, RUGUMISA),
    "six settings of two equations": (_cycling_census, CYCLES),
}


def measure(names=CASES) -> dict[str, dict[str, float]]:
    """Each case with the default settings, once its kernels are compiled."""
    found = {}
    for name in names:
        make, vary = CASES[name]
        model, data = make()
        lattice.sensitivity(model, vary, 1, samples=64, seed=1)
        began = perf_counter()
        attrs = quiet_fit(model, data, vary, seed=1).to_dataset().attrs
        found[name] = {"seconds": perf_counter() - began} | {
            key: attrs[key] for key in ("effective_draws", "simulations")
        }
    return found


def memory() -> dict[str, dict[str, float]]:
    """Peak megabytes of arrays, as the same fit is made to need more simulations."""
    model, data = _cycling_census()
    near = {name: (0.9 * value, 1.1 * value) for name, value in model.parameters.items()}
    found = {}
    for name, vary in (("narrow priors", near | {"initial.hare": (30, 38), "initial.lynx": (5, 7)}), ("wide", CYCLES)):
        tracemalloc.start()
        attrs = quiet_fit(model, data, vary, seed=1).to_dataset().attrs
        found[name] = {"simulations": attrs["simulations"], "megabytes": tracemalloc.get_traced_memory()[1] / 1e6}
        tracemalloc.stop()
    return found
